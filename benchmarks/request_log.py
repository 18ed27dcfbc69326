"""Times the request log's filters, writes and pruning, with a month of rows that SQL generates."""

import time
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

import click
import sqlalchemy as sa
from msgspec.msgpack import encode
from sqlmodel import Session

from benchmarks.ledger import Timing, report, timed
from natterjack_contracts.usage import Try
from natterjack_store.database import Database
from natterjack_store.spending import request_log
from natterjack_store.spending.request_log import WRITER_BITS, Details, Entry, RequestFilter
from natterjack_store.spending.retention import BATCH
from natterjack_store.sql import table_of
from natterjack_store.tables.logs import RequestRow

MONTH = 30 * 86_400
DETAILS = encode(Details("POST", "/v1/chat/completions", 900, 300, (), [], None, ["0" * 32], [Try("acme/model", 200)]))
LAST_WEEK = datetime.now(UTC) - timedelta(days=7)
FILTERS: dict[str, dict[str, Any]] = {
    "no filter": {},
    "a request id": {"request_id": "request-77777"},
    "a quiet key": {"key_id": "key-7"},
    "a team": {"team_id": "team-3"},
    "failed": {"failed": True},
    "the busy key, failed": {"key_id": "key-0", "failed": True},
    "a model, failed": {"model": "model-1", "failed": True},
    "a quiet user and a model": {"user_id": 7, "model": "model-1"},
    "a status": {"status": "502"},
    "a class of statuses": {"status": "5xx"},
    "a week ago": {"until": LAST_WEEK},
    "no match: a worker, failed": {"worker": "image", "failed": True},
    "no match: a worker": {"worker": "image"},
    "no match: a code": {"code": "timeout"},
    "no match: a status": {"status": "201"},
}


def fill(session: Session, rows: int) -> None:
    """One key of 1,000 sends half of the requests, and one request in 53 fails."""
    table, first = table_of(RequestRow), int((time.time() - MONTH) * 1e6)
    caller = "(n % 2) * (n % 999)"
    statement = f"""
        WITH RECURSIVE series(n) AS (SELECT CAST(0 AS bigint) UNION ALL SELECT n + 1 FROM series WHERE n < {rows - 1})
        INSERT INTO requests (id, request_id, user_id, key_id, team_id, model, worker, status, code, details)
        SELECT ({first} + n * {MONTH * 10**6 // rows}) * {1 << WRITER_BITS}, 'request-' || n, {caller},
            'key-' || ({caller}), 'team-' || ({caller} % 20), 'model-' || (n % 5), 'chat',
            CASE WHEN n % 53 > 0 THEN 200 WHEN n % 3 > 0 THEN 402 ELSE 502 END,
            CASE WHEN n % 53 > 0 THEN NULL WHEN n % 3 > 0 THEN 'out_of_budget' ELSE 'provider_error' END, :details
        FROM series"""
    for index in table.indexes:
        index.drop(session.connection())
    session.execute(sa.text(statement), {"details": DETAILS})
    for index in table.indexes:
        index.create(session.connection())
    if session.get_bind().dialect.name != "sqlite":  # as autovacuum would; nothing analyses SQLite
        session.execute(sa.text("ANALYZE requests"))


def measure(database: Database, rows: int, repeats: int) -> Iterator[Timing]:
    def write() -> None:
        start = time.time_ns() // 1000
        entries = [
            Entry(
                start + n,
                f"request-{n * start % rows}",
                1,
                f"key-{n}",
                None,
                None,
                "model-1",
                "chat",
                200,
                None,
                DETAILS,
            )
            for n in range(1000)
        ]
        database.write_now(request_log.write_batch, 1, entries, Counter())

    def find(wanted: RequestFilter) -> None:
        database.write_now(request_log.list_requests, wanted)

    database.write_now(fill, rows)
    for name, fields in FILTERS.items():
        yield timed(name, partial(find, RequestFilter(**fields)), repeats)
    yield timed("write 1,000 rows", write, repeats)
    yield timed(
        f"prune {BATCH:,} rows", lambda: database.write_now(request_log.forget_requests_before, time.time()), repeats
    )


@click.command(help=__doc__)
@click.option("--rows", type=click.IntRange(100_000), default=10_000_000, show_default=True)
@click.option("--repeats", type=click.IntRange(1), default=5, show_default=True)
@click.option("--database", "kinds", type=click.Choice(["sqlite", "postgres"]), multiple=True, help="Default: both.")
def main(rows: int, repeats: int, kinds: tuple[str, ...]) -> None:
    report(kinds, f"{rows:,} rows", lambda database, *_: measure(database, rows, repeats))


if __name__ == "__main__":
    main()
