"""The background work on a store's files. All its state is in these rows, so any gateway can go on where another died.

An attempt holds a lease on one entry. Each of its writes checks the lease, so one that was replaced writes nothing.
"""

import secrets
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_contracts.errors import Code, Failure
from natterjack_store.identity.access import Principal, principal_of
from natterjack_store.owned import take_turn
from natterjack_store.sql import now, table_of
from natterjack_store.tables.access import ApiKey, User
from natterjack_store.tables.vector_stores import Chunk, ChunkVector, StoreEntry, VectorStore
from natterjack_store.vector_stores.chunks import require_vector_length, signs_of
from natterjack_store.vector_stores.entries import clear_chunks, end_unindexed
from natterjack_store.vector_stores.stores import revisit_entries

LEASE_SECONDS = 15
_IS_WAITING = col(StoreEntry.due_at).is_not(None)
_IS_REBUILT = sa.and_(
    col(VectorStore.next_model).is_not(None),
    ~sa.exists().where(col(StoreEntry.store_id) == VectorStore.id, _IS_WAITING),
)


class Lease(NamedTuple):
    user_id: int
    entry_id: int
    token: str


class Claim(NamedTuple):
    lease: Lease
    entry: StoreEntry
    store: VectorStore
    payer: Principal | None  # None when the key is revoked or the user disabled


def has_any_store(session: Session) -> bool:
    return session.exec(select(VectorStore.id).limit(1)).first() is not None


def has_work(session: Session) -> bool:
    due = sa.exists().where(_IS_WAITING, col(StoreEntry.due_at) <= now())
    return bool(session.scalar(sa.select(due | sa.select(col(VectorStore.id)).where(_IS_REBUILT).exists())))


def claim(session: Session, after_store: int) -> Claim | None:
    """Stores take turns, so that a large upload does not hold up a small one."""
    due = select(StoreEntry).where(_IS_WAITING, col(StoreEntry.due_at) <= now())
    due = due.order_by(col(StoreEntry.store_id), col(StoreEntry.due_at)).limit(1).with_for_update(skip_locked=True)
    if not (entry := session.exec(due.where(StoreEntry.store_id > after_store)).first() or session.exec(due).first()):
        return None
    entry.lease, entry.due_at = secrets.token_hex(8), now() + timedelta(seconds=LEASE_SECONDS)
    entry.attempts += 1
    store = session.get_one(VectorStore, entry.store_id)
    user, key = session.get_one(User, store.user_id), session.get(ApiKey, entry.key_id) if entry.key_id else None
    may_pay = not user.disabled and (not entry.key_id or (key is not None and key.revoked_at is None))
    return Claim(Lease(user.id, entry.id, entry.lease), entry, store, principal_of(user, key) if may_pay else None)


def switch_rebuilt_stores(session: Session) -> None:
    for store in session.exec(select(VectorStore).where(_IS_REBUILT).with_for_update(skip_locked=True)).all():
        store.model, store.generation, store.next_model = store.next_model, store.next_generation, None
        revisit_entries(session, store)  # to delete the old vectors


def leased_entry(session: Session, lease: Lease, *, locked: bool = False) -> StoreEntry:
    entry = session.get(StoreEntry, lease.entry_id, with_for_update=locked or None)
    if entry is None or entry.lease != lease.token:
        raise Failure(Code.CONFLICT, "The file was removed, or another attempt is indexing it.")
    return entry


def renew(session: Session, lease: Lease) -> StoreEntry:
    take_turn(session, lease.user_id)
    entry = leased_entry(session, lease, locked=True)
    entry.due_at = now() + timedelta(seconds=LEASE_SECONDS)
    return entry


def reserve_places(session: Session, lease: Lease, count: int) -> int:
    entry = renew(session, lease)
    clear_chunks(session, entry)
    store = session.get_one(VectorStore, entry.store_id)
    entry.first_place, store.next_place = store.next_place, store.next_place + count
    return entry.first_place


def add_chunks(session: Session, lease: Lease, place: int, chunks: Sequence[tuple[int | None, str, bytes]]) -> None:
    """Each is its page, its text and its terms."""
    entry = renew(session, lease)
    if place < entry.first_place:  # a worker that was given up for lost is still at it
        raise Failure(Code.CONFLICT, "Another attempt is splitting the file.")
    shared: dict[str, object] = {"store_id": entry.store_id, "entry_id": entry.id}
    rows = [
        shared | {"place": at, "page": page, "text": text, "terms": terms}
        for at, (page, text, terms) in enumerate(chunks, place)
    ]
    session.execute(sa.insert(table_of(Chunk)), rows)


def note_split(session: Session, lease: Lease, chunks: int, warnings: list[str]) -> StoreEntry:
    entry = renew(session, lease)
    size = sa.func.sum(sa.func.length(Chunk.text) + sa.func.length(Chunk.terms))
    entry.size = int(session.exec(select(size).where(Chunk.entry_id == entry.id)).one() or 0)
    entry.chunks, entry.warnings = chunks, warnings
    return entry


def unembedded(session: Session, entry: StoreEntry, generation: int, most: int) -> list[tuple[int, str]]:
    """The next chunks that lack a vector, with their places."""
    own = select(sa.func.max(ChunkVector.place)).filter_by(entry_id=entry.id, generation=generation)
    start = entry.first_place if (last := session.exec(own).one()) is None else last + 1
    end = min(start + most, entry.first_place + (entry.chunks or 0))
    query = select(Chunk.place, Chunk.text).where(Chunk.store_id == entry.store_id, Chunk.place >= start)
    return list(session.exec(query.where(Chunk.place < end).order_by(col(Chunk.place))))


def add_vectors(session: Session, lease: Lease, generation: int, place: int, vectors: Sequence[bytes]) -> None:
    entry = renew(session, lease)
    require_vector_length(session, entry.store_id, generation, len(vectors[0]))
    shared = {"store_id": entry.store_id, "generation": generation, "entry_id": entry.id}
    rows = [shared | {"place": at, "signs": signs_of(v), "vector": v} for at, v in enumerate(vectors, place)]
    session.execute(sa.insert(table_of(ChunkVector)), rows)
    entry.size += sum(map(len, vectors))
    entry.embedded, entry.attempts = place + len(vectors) - entry.first_place, 1


def finish(session: Session, lease: Lease) -> None:
    entry = renew(session, lease)
    store = session.get_one(VectorStore, entry.store_id)
    kept = [store.generation, *([store.next_generation] if store.next_model else [])]
    stale = sa.delete(ChunkVector).where(
        col(ChunkVector.entry_id) == entry.id, col(ChunkVector.generation).not_in(kept)
    )
    entry.size -= sum(session.scalars(stale.returning(sa.func.length(ChunkVector.vector))))
    entry.status, entry.due_at, entry.lease, entry.error = "completed", None, None, None


def put_off(session: Session, lease: Lease, seconds: float, reason: str | None = None) -> None:
    entry = renew(session, lease)
    entry.due_at, entry.lease, entry.error = now() + timedelta(seconds=seconds), None, reason


def fail(session: Session, lease: Lease, code: str, reason: str) -> None:
    """A file that answers already stays as it is, and the rebuild ends instead."""
    entry = renew(session, lease)
    if entry.status == "completed":
        store = session.get_one(VectorStore, entry.store_id)
        store.next_model, store.rebuild_error = None, reason
        revisit_entries(session, store)
    else:
        end_unindexed(session, entry, "failed")
        entry.error_code, entry.error = code, reason
