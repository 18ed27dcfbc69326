"""Rows and id counters, in a form that SQLite and PostgreSQL share."""

import base64
import json
from collections.abc import Callable, Iterator
from datetime import date, datetime
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_store.backup.archive import BackupError, damaged
from natterjack_store.migrate import MIGRATIONS, all_tables
from natterjack_store.sql import is_sqlite, table_of
from natterjack_store.tables.files import BlobNamespace

PART_BYTES = 4 << 20
_PARSERS: dict[type, Callable[[str], object]] = {
    sa.DateTime: datetime.fromisoformat,
    sa.Date: date.fromisoformat,
    sa.LargeBinary: base64.b64decode,
}


def copied_tables() -> list[sa.Table]:
    """Parents first. A database keeps its own blob namespace, so that a copy never deletes the original's blobs."""
    return [table for table in all_tables().sorted_tables if table is not table_of(BlobNamespace)]


def schema_revision(session: Session) -> str | None:
    if not sa.inspect(session.connection()).has_table("alembic_version"):
        return None
    revision: str | None = session.scalar(sa.text("SELECT max(version_num) FROM alembic_version"))
    return revision


def refuse_newer(revision: str, what: str) -> None:
    if revision > max(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py")):
        raise BackupError(f"{what} is from a newer release (schema {revision}). Use that release.")


def allow_idling(session: Session) -> None:
    """The transaction goes at the pace of a pipe."""
    if not is_sqlite(session):
        session.execute(sa.text("SET LOCAL idle_in_transaction_session_timeout = 0"))


def dump_rows(session: Session, table: sa.Table) -> Iterator[list[bytes]]:
    """Lines, in parts of about PART_BYTES. An older schema gives the columns that it has."""
    present = {column["name"] for column in sa.inspect(session.connection()).get_columns(table.name)}
    columns = [column for column in table.columns if column.name in present and column.computed is None]
    query = sa.select(*columns).order_by(*table.primary_key).execution_options(yield_per=200)
    lines: list[bytes] = []
    size = 0
    with session.connection().execute(query) as result:
        for row in result.mappings():
            # The standard encoder keeps what msgspec's would refuse or change: lone surrogates and infinities.
            lines.append(json.dumps(dict(row), default=_as_text, separators=(",", ":")).encode() + b"\n")
            size += len(lines[-1])
            if size > PART_BYTES:
                yield lines
                lines, size = [], 0
    if lines:
        yield lines


def load_rows(session: Session, table: sa.Table, part: bytes) -> int:
    """A column that was added since the backup gets its default."""
    parsers = {column.name: _parser(column) for column in table.columns}
    try:
        rows = [
            {
                name: parse(value) if (parse := parsers[name]) and value is not None else value
                for name, value in json.loads(line).items()
            }
            for line in part.splitlines()
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged(f"a row of {table.name} is unreadable") from None
    try:
        if rows:
            session.connection().execute(sa.insert(table), rows)
    except sa.exc.OperationalError:
        raise
    except sa.exc.StatementError as error:
        reason = str(error.orig).partition("\n")[0]
        raise BackupError(f"The database refused a row of {table.name}: {reason}.") from None
    return len(rows)


def last_id(session: Session, table: sa.Table) -> int | None:
    """It may be a deleted row's. Such an id must not come back: a deleted user's spending stays under it."""
    if (column := table.autoincrement_column) is None:
        return None
    if not is_sqlite(session):
        query = "SELECT pg_sequence_last_value(pg_get_serial_sequence(:table, :column)::regclass)"
    else:
        query = "SELECT seq FROM sqlite_sequence WHERE name = :table"
    given = session.scalar(sa.text(query), {"table": table.name, "column": column.name})
    return max(given or 0, session.scalar(sa.select(sa.func.max(column))) or 0) or None


def set_last_id(session: Session, table: sa.Table, value: int) -> None:
    if (column := table.autoincrement_column) is None:
        return
    names = {"table": table.name, "column": column.name, "value": value}
    if is_sqlite(session):
        session.execute(sa.text("DELETE FROM sqlite_sequence WHERE name = :table"), names)
        session.execute(sa.text("INSERT INTO sqlite_sequence (name, seq) VALUES (:table, :value)"), names)
    else:
        session.execute(sa.text("SELECT setval(pg_get_serial_sequence(:table, :column), :value)"), names)


def _as_text(value: date | bytes) -> str:
    return value.isoformat() if isinstance(value, date) else base64.b64encode(value).decode()


def _parser(column: sa.Column[Any]) -> Callable[[str], object] | None:
    stored = column.type.impl_instance if isinstance(column.type, sa.TypeDecorator) else column.type
    return next((parse for kind, parse in _PARSERS.items() if isinstance(stored, kind)), None)
