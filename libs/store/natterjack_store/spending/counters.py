"""Windows for rate limits. A window opens with its first hit."""

import time
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_store.sql import table_of, upsert
from natterjack_store.tables.usage import Counter

counters = table_of(Counter)


class Window(NamedTuple):
    hits: int
    expires: float


def hit(session: Session, name: str, seconds: float, amount: int = 1) -> Window:
    now = time.time()
    expired = counters.c.expires <= now
    statement = upsert(session, Counter).values(name=name, count=amount, expires=now + seconds)
    statement = statement.on_conflict_do_update(
        index_elements=["name"],
        set_={
            "count": sa.case((expired, amount), else_=counters.c["count"] + amount),
            "expires": sa.case((expired, now + seconds), else_=counters.c.expires),
        },
    )
    return Window(*session.execute(statement.returning(counters.c["count"], counters.c.expires)).one())


def refund(session: Session, name: str, amount: int, expires: float) -> None:
    """Takes hits back from the window that ends at `expires`, and never from a later one."""
    rest = sa.case((counters.c["count"] > amount, counters.c["count"] - amount), else_=0)
    session.execute(
        sa.update(counters).where(counters.c.name == name, counters.c.expires == expires).values(count=rest)
    )


def open_windows(session: Session, names: list[str]) -> dict[str, Window]:
    rows = session.execute(sa.select(counters).where(counters.c.name.in_(names), counters.c.expires > time.time()))
    return {name: Window(hits, expires) for name, hits, expires in rows}


def clear(session: Session, names: list[str]) -> None:
    session.execute(sa.delete(counters).where(counters.c.name.in_(names)))


def sweep(session: Session) -> None:
    old = sa.select(counters.c.name).where(counters.c.expires < time.time()).with_for_update(skip_locked=True)
    session.execute(sa.delete(counters).where(counters.c.name.in_(old)))
