"""Each user's values by key, until they expire."""

import time
from collections.abc import Collection, Mapping

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_store.sql import table_of, upsert
from natterjack_store.tables.responses import ShelvedValue

shelved = table_of(ShelvedValue)


def put(session: Session, user_id: int, values: Mapping[str, bytes], seconds: float, most_bytes: int) -> None:
    """The user's oldest values make room."""
    statement, expires = upsert(session, ShelvedValue), time.time() + seconds
    replaced = {name: statement.excluded[name] for name in ("size", "expires", "value")}
    session.execute(
        statement.on_conflict_do_update(index_elements=["user_id", "key"], set_=replaced),
        [{"user_id": user_id, "key": k, "size": len(v), "expires": expires, "value": v} for k, v in values.items()],
    )
    own = shelved.c.user_id == user_id
    with_newer = sa.func.sum(shelved.c.size).over(order_by=shelved.c.expires.desc()).label("size")
    sizes = sa.select(shelved.c.key, with_newer).where(own).subquery()
    too_old = sa.select(sizes.c.key).where(sizes.c.size > most_bytes)
    session.execute(sa.delete(shelved).where(own, shelved.c.key.in_(too_old)))


def get(session: Session, user_id: int, keys: Collection[str]) -> dict[str, bytes]:
    wanted = (shelved.c.user_id == user_id, shelved.c.key.in_(keys), shelved.c.expires > time.time())
    return {row.key: row.value for row in session.execute(sa.select(shelved.c.key, shelved.c.value).where(*wanted))}


def remove(session: Session, user_id: int, keys: Collection[str] | None) -> None:
    """With no keys, all that the user has."""
    named = sa.true() if keys is None else shelved.c.key.in_(keys)
    session.execute(sa.delete(shelved).where(shelved.c.user_id == user_id, named))


def sweep(session: Session) -> None:
    session.execute(sa.delete(shelved).where(shelved.c.expires < time.time()))
