"""Times the ledger's writes, the admin's pages and pruning, with a year of usage rows that SQL generates."""

import contextlib
import http.client
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import click
import sqlalchemy as sa
from sqlmodel import Session

from benchmarks.processes import ADMIN_KEY, natterjack_up
from benchmarks.store import empty_database, servers_cpu_ms
from natterjack_bus.client import new_job_id
from natterjack_contracts.usage import Caller, Charge, Usage, UsageRecord
from natterjack_runtime.settings import Settings
from natterjack_store.database import Database
from natterjack_store.identity import keys
from natterjack_store.migrate import open_database
from natterjack_store.spending import retention
from natterjack_store.spending.bookkeeping import record_usage
from natterjack_store.sql import is_sqlite

KEYS, MODELS, DAYS, BILLS = 1000, 3, 365, 500
SUMS = "sum(requests), sum(input_tokens), sum(output_tokens), sum(cost)"
AMOUNTS = "requests, input_tokens, output_tokens, cost"
Timing = tuple[str, float, float]  # what, and its median time and mean CPU time in ms


def fill(session: Session, rows: int) -> None:
    """Every key uses every model on every day, which is the worst case for the daily sums."""
    sqlite, first = is_sqlite(session), time.time() - DAYS * 86_400
    job_id = "printf('%032x', n)" if sqlite else "lpad(to_hex(n), 32, '0')"
    day = "date(at, 'unixepoch')" if sqlite else "to_char(to_timestamp(at) AT TIME ZONE 'UTC', 'YYYY-MM-DD')"
    statements = [
        "DROP INDEX ix_usage_records_at",
        "CREATE TEMPORARY TABLE numbered (slot bigint PRIMARY KEY, id text, user_id bigint)",
        "INSERT INTO numbered SELECT row_number() OVER () - 1, id, user_id FROM api_keys",
        f"""WITH RECURSIVE series(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM series WHERE n < {rows - 1})
            INSERT INTO usage_records (job_id, attempt, at, user_id, key_id, operation, outcome, model, route,
                cached_tokens, reasoning_tokens, units, estimated, {AMOUNTS})
            SELECT {job_id}, 1, {first} + n * {DAYS * 86_400 / rows}, user_id, id, 'chat.complete', 'ok',
                'model-' || n % {MODELS}, 'acme/model', 0, 0, 0, false, 1, 1000, 200, 800000
            FROM series CROSS JOIN numbered WHERE slot = n % {KEYS}""",
        f"""INSERT INTO usage_days (day, user_id, key_id, model, {AMOUNTS})
            SELECT {day}, user_id, key_id, model, {SUMS} FROM usage_records GROUP BY 1, 2, 3, 4""",
        *(
            f"""INSERT INTO usage_totals (account, period, {AMOUNTS})
                SELECT {account}, {period}, {SUMS} FROM usage_days GROUP BY 1, 2"""
            for account in ("'key:' || key_id", "'user:' || user_id")
            for period in ("'total' || ''", "substr(day, 1, 7)")
        ),
        "ANALYZE",
    ]
    for statement in statements:
        session.execute(sa.text(statement))


def timed(what: str, work: Callable[[], object], repeats: int) -> Timing:
    times, cpu_before = [], servers_cpu_ms() + time.process_time() * 1000
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append((time.perf_counter() - began) * 1000)
    return what, statistics.median(times), (servers_cpu_ms() + time.process_time() * 1000 - cpu_before) / repeats


def measure_ledger(database: Database, rows: int, repeats: int) -> Iterator[Timing]:
    made = database.write_now(lambda s: [keys.create_key(s, keys.KeyCreate(name=f"key {n}")) for n in range(KEYS)])
    callers, chance = [Caller(key.user_id, key.id) for key in made], random.Random(1)
    charge = Charge("model-0", "acme/model", Usage(1000, 200), 800_000)

    def book() -> None:
        payers = chance.choices(callers, k=BILLS)
        bills = [UsageRecord(new_job_id(), 1, time.time(), payer, "chat.complete", "ok", charge) for payer in payers]
        database.write_now(record_usage, bills)

    def run(*statements: str) -> None:
        database.write_now(lambda session: [session.execute(sa.text(statement)) for statement in statements])

    yield timed(f"book {BILLS} bills, with empty tables", book, repeats)
    run(*(f"DELETE FROM usage_{table}" for table in ("records", "days", "totals")))
    database.write_now(fill, rows)
    yield timed("make the index on time", partial(run, "CREATE INDEX ix_usage_records_at ON usage_records (at)"), 1)
    yield timed(f"book {BILLS} bills", book, repeats)
    forget = retention.forget_jobs_before
    yield timed(f"prune {retention.BATCH:,} rows", lambda: database.write_now(forget, time.time()), repeats)
    yield timed("find nothing to prune", lambda: database.write_now(forget, 0), repeats)


def measure_pages(url: str, folder: Path, repeats: int) -> Iterator[Timing]:
    year = f"since={datetime.now(UTC).date() - timedelta(days=DAYS)}"
    sums = ("by=day", "by=day&by=model", "by=key_id", f"by=day&{year}", f"by=key_id&{year}")
    with natterjack_up(folder, "", "ledger", {"NATTERJACK_DATABASE_URL": url}) as server:
        connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=60)

        def get(path: str) -> None:
            connection.request("GET", path, headers={"Authorization": f"Bearer {ADMIN_KEY}"})
            reply = connection.getresponse()
            assert reply.read() and reply.status == 200, path

        for path in ("/admin/status", "/admin/keys", "/admin/users", *(f"/admin/usage?{query}" for query in sums)):
            yield timed(f"GET {path}", partial(get, path), repeats)


def report(kinds: tuple[str, ...], size: str, measure: Callable[[Database, str, Path], Iterator[Timing]]) -> None:
    """A table for each kind of database. `measure` gets an empty one, its URL and a folder."""
    for kind in kinds or ("sqlite", "postgres"):
        click.echo(f"\n{f'{kind}, {size}':60}{'median':>10}{'CPU':>10}  (ms)")
        with (
            tempfile.TemporaryDirectory() as name,
            empty_database(kind, Path(name)) as url,
            contextlib.closing(open_database(Settings(database_url=url))) as database,
        ):
            for what, median, cpu in measure(database, url, Path(name)):
                click.echo(f"{what:60}{median:10.1f}{cpu:10.1f}")


@click.command(help=__doc__)
@click.option("--rows", type=click.IntRange(100_000), default=10_000_000, show_default=True)
@click.option("--repeats", type=click.IntRange(1), default=5, show_default=True)
@click.option("--database", "kinds", type=click.Choice(["sqlite", "postgres"]), multiple=True, help="Default: both.")
def main(rows: int, repeats: int, kinds: tuple[str, ...]) -> None:
    def measure(database: Database, url: str, folder: Path) -> Iterator[Timing]:
        yield from measure_ledger(database, rows, repeats)
        yield from measure_pages(url, folder, repeats)

    report(kinds, f"{rows:,} usage rows", measure)


if __name__ == "__main__":
    main()
