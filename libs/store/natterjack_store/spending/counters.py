"""Windows for rate limits. A window opens with its first hit."""

import time
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_store.sql import table_of
from natterjack_store.tables.usage import Counter

counters = table_of(Counter)

# Every gateway runs these each second, and building one costs more than running it.
_count, _amount = counters.c["count"], sa.bindparam("amount", type_=counters.c["count"].type)
_OPEN = sa.select(counters).where(counters.c.name.in_(sa.bindparam("names")), counters.c.expires > sa.bindparam("now"))
_REFUND = (
    sa.update(counters)
    .where(counters.c.name == sa.bindparam("window"), counters.c.expires == sa.bindparam("end"))
    .values(count=sa.case((_count > _amount, _count - _amount), else_=0))
)
_HIT = sa.text(
    "INSERT INTO counters (name, count, expires) VALUES (:name, :amount, :expires) ON CONFLICT (name) DO UPDATE SET"
    " count = CASE WHEN counters.expires <= :now THEN 0 ELSE counters.count END + excluded.count,"
    " expires = CASE WHEN counters.expires <= :now THEN excluded.expires ELSE counters.expires END"
    " RETURNING count, expires"
)


class Window(NamedTuple):
    hits: int
    expires: float


def hit(session: Session, name: str, seconds: float, amount: int = 1) -> Window:
    now = time.time()
    values = {"name": name, "amount": amount, "now": now, "expires": now + seconds}
    return Window(*session.connection().execute(_HIT, values).one())


def refund(session: Session, name: str, amount: int, expires: float) -> None:
    """Takes hits back from the window that ends at `expires`, and never from a later one."""
    session.connection().execute(_REFUND, {"window": name, "amount": amount, "end": expires})


def open_windows(session: Session, names: list[str]) -> dict[str, Window]:
    rows = session.connection().execute(_OPEN, {"names": names, "now": time.time()})
    return {name: Window(hits, expires) for name, hits, expires in rows}


def clear(session: Session, names: list[str]) -> None:
    session.execute(sa.delete(counters).where(counters.c.name.in_(names)))


def sweep(session: Session) -> None:
    old = sa.select(counters.c.name).where(counters.c.expires < time.time()).with_for_update(skip_locked=True)
    session.execute(sa.delete(counters).where(counters.c.name.in_(old)))
