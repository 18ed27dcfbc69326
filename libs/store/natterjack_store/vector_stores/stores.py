"""A user's vector stores."""

import secrets
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_contracts.errors import Code, Failure, not_found
from natterjack_store.content.sharing import require_own_team, visible_to
from natterjack_store.owned import take_turn
from natterjack_store.sql import now
from natterjack_store.tables.vector_stores import StoreEntry, VectorStore

ID_PREFIX = "vs_nj"  # tells ours from the stores that a provider keeps
ENTRIES_DELETED_AT_ONCE = 20


class Tally(NamedTuple):
    files: dict[str, int]  # by status
    size: int
    waiting: int  # files that have background work left


def new_store(user_id: int, **fields: Any) -> VectorStore:
    return VectorStore(user_id=user_id, public_id=ID_PREFIX + secrets.token_hex(16), **fields)


def add_store(session: Session, store: VectorStore) -> VectorStore:
    take_turn(session, store.user_id)
    require_own_team(session, store)
    session.add(store)
    session.flush()
    return store


def get_store(session: Session, user_id: int, public_id: str) -> VectorStore:
    query = select(VectorStore).where(VectorStore.public_id == public_id, visible_to(VectorStore, user_id))
    if not public_id.isprintable() or (store := session.exec(query).first()) is None:
        raise not_found("Vector store")
    return store


def store_to_change(session: Session, user_id: int, public_id: str) -> VectorStore:
    take_turn(session, user_id)
    if (store := get_store(session, user_id, public_id)).user_id != user_id:
        raise Failure(Code.FORBIDDEN, "This vector store is shared with you, and only its owner may change it.")
    return store


def expiry_of(store: VectorStore) -> datetime | None:
    return store.last_active_at + timedelta(days=store.idle_days) if store.idle_days else None


def has_expired(store: VectorStore) -> bool:
    return (expiry := expiry_of(store)) is not None and expiry < now()


def refuse_expired(store: VectorStore) -> None:
    if has_expired(store):
        raise Failure(Code.INVALID_REQUEST, "The vector store has expired. Change its expires_after to use it again.")


def update_store(session: Session, user_id: int, public_id: str, changes: Mapping[str, Any]) -> VectorStore:
    store = store_to_change(session, user_id, public_id).sqlmodel_update({**changes, "last_active_at": now()})
    if "team_id" in changes:
        require_own_team(session, store)
    return store


def start_rebuild(session: Session, store: VectorStore, model: str, key_id: str) -> None:
    store.next_model, store.rebuild_error = model, None
    store.next_generation += 1
    revisit_entries(session, store, key_id=key_id)


def revisit_entries(session: Session, store: VectorStore, **changes: Any) -> None:
    """Has the indexer look at each file again, and stops what it is doing with them."""
    alive = sa.update(StoreEntry).filter_by(store_id=store.id)
    alive = alive.where(col(StoreEntry.status).in_(("in_progress", "completed")))
    session.execute(alive.values(due_at=now(), lease=None, attempts=0, **changes))


def delete_some_of_store(session: Session, user_id: int, public_id: str) -> bool:
    """A few files at a time, so that other writers get their turn. True once the store itself is gone."""
    store = store_to_change(session, user_id, public_id)
    some = select(StoreEntry.id).where(StoreEntry.store_id == store.id).limit(ENTRIES_DELETED_AT_ONCE)
    if ids := session.exec(some).all():
        session.execute(sa.delete(StoreEntry).where(col(StoreEntry.id).in_(ids)))
    else:
        session.delete(store)
    return not ids


def tally(session: Session, store: VectorStore, batch: str | None = None) -> Tally:
    sums = sa.func.count(), sa.func.sum(StoreEntry.size), sa.func.count(col(StoreEntry.due_at))
    query = sa.select(col(StoreEntry.status), *sums).where(col(StoreEntry.store_id) == store.id)
    if batch:
        query = query.where(col(StoreEntry.batch) == batch)
    rows = session.execute(query.group_by(StoreEntry.status)).all()
    return Tally({row[0]: row[1] for row in rows}, sum(int(row[2]) for row in rows), sum(row[3] for row in rows))
