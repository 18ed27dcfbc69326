"""The few things that SQLite and PostgreSQL do differently."""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import chain
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlmodel import Session, SQLModel

ROWS_AT_ONCE = 32
_ESCAPE = "\uffff"  # a noncharacter, which no real text holds
_NUMBERS = "unnest(CAST(:numbers AS bigint[])) AS number"

BigId = sa.BigInteger().with_variant(sa.Integer(), "sqlite")  # SQLite only counts up an INTEGER key


class AnyText(sa.TypeDecorator[str]):
    """Text that may hold NUL, which PostgreSQL refuses. Use it for all that a user wrote."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return value and value.replace(_ESCAPE, f"{_ESCAPE}1").replace("\0", f"{_ESCAPE}0")

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return value and value.replace(f"{_ESCAPE}0", "\0").replace(f"{_ESCAPE}1", _ESCAPE)


class UtcTime(sa.TypeDecorator[datetime]):
    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


def now() -> datetime:
    return datetime.now(UTC)


def is_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


def table_of(model: type[SQLModel]) -> sa.Table:
    return SQLModel.metadata.tables[str(model.__tablename__)]


def upsert(session: Session, model: type[SQLModel]) -> Any:
    """An INSERT that has `on_conflict_do_update` and `excluded`."""
    return (sqlite if is_sqlite(session) else postgresql).insert(table_of(model))


def lock(session: Session, names: Iterable[str], *, shared: bool = False) -> None:
    """Until the transaction ends. A SQLite writer already has the whole file."""
    if not is_sqlite(session):
        statement = f"SELECT pg_advisory_xact_lock{'_shared' * shared}(number) FROM {_NUMBERS}"
        session.execute(sa.text(statement), {"numbers": [_lock_number(name) for name in sorted(set(names))]})


def locked_by_others(session: Session, names: Iterable[str]) -> set[str]:
    """Takes those of the locks that are free, and names the rest."""
    if is_sqlite(session):
        return set()
    by_number = {_lock_number(name): name for name in names}
    statement = sa.text(f"SELECT number FROM {_NUMBERS} WHERE NOT pg_try_advisory_xact_lock(number)")
    return {by_number[number] for number in session.scalars(statement, {"numbers": list(by_number)})}


def _lock_number(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), signed=True)


def insert_tuples(
    session: Session, table: str, columns: Sequence[str], rows: Sequence[tuple[Any, ...]], end: str = ""
) -> None:
    """For the tables that get a row for every request."""
    connection, start = session.connection(), f"INSERT INTO {table} ({', '.join(columns)}) VALUES"
    values = f"({', '.join(['?' if is_sqlite(session) else '%s'] * len(columns))})"
    # sqlite3 hands the interpreter to the event loop's thread after each statement, which costs more than a row.
    grouped = len(rows) // ROWS_AT_ONCE * ROWS_AT_ONCE if is_sqlite(session) else 0
    if groups := [tuple(chain(*rows[at : at + ROWS_AT_ONCE])) for at in range(0, grouped, ROWS_AT_ONCE)]:
        connection.exec_driver_sql(f"{start} {', '.join([values] * ROWS_AT_ONCE)} {end}", groups)
    if rest := list(rows[grouped:]):
        connection.exec_driver_sql(f"{start} {values} {end}", rest)
