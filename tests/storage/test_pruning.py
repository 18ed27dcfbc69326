"""What is deleted for its age, once the operator asks for that, and what is not."""

import asyncio
import time
from datetime import date

import pytest
import sqlalchemy as sa

from natterjack_bus import Bus
from natterjack_contracts import subjects
from natterjack_contracts.usage import Caller, Charge, Usage, UsageRecord
from natterjack_ledger.retention import DAY, forget_old_jobs
from natterjack_runtime.settings import Settings
from natterjack_store.once import is_first
from natterjack_store.spending import retention
from natterjack_store.spending.bookkeeping import record_usage
from natterjack_store.spending.usage import sums_by, totals_of_accounts
from tests.harness.processes import wait_until
from tests.harness.servers import NatsServers
from tests.storage.owner import STORES, Owner, StoreStack


async def test_old_jobs_are_forgotten_and_their_spending_is_not(database, tmp_path, monkeypatch):
    def bill(name, age):
        return UsageRecord(
            name, 1, time.time() - age, Caller(7), "chat.complete", "ok", Charge("m", "p/m", Usage(2), 5)
        )

    def books(session):
        days = sums_by(session, ["day"], date.min, date.max)
        return totals_of_accounts(session, ["user:7"])["user:7", "total"].cost, days

    def jobs(session):
        return set(session.scalars(sa.text("SELECT job_id FROM usage_records")))

    monkeypatch.setattr(retention, "BATCH", 2)
    with NatsServers(tmp_path) as nats:
        async with Bus.open(Settings(nats_url=nats.url), "test") as bus:
            await bus.link.wait_connected()
            bills = [*(bill(f"old-{n}", 40 * DAY) for n in range(5)), bill("new", 29 * DAY), bill("unread", 30 * DAY)]
            await bus.logs.append(subjects.USAGE, b"a bill that may be one of these")
            await asyncio.sleep(0.5)
            bills[-1].at = time.time() - 30 * DAY - 0.1
            await database.write(record_usage, bills)
            before = await database.read(books)
            await forget_old_jobs(bus, database, 30)
    assert await database.read(jobs) == {"new", "unread"}
    assert await database.read(books) == before
    assert before[0] == 35


async def test_one_replica_is_first_in_each_period(database):
    assert sorted(await asyncio.gather(*(is_first(database, "work", 600) for _ in range(4)))) == [False] * 3 + [True]
    assert [await is_first(database, "other work", 0) for _ in range(2)] == [True, True]


@pytest.fixture(params=STORES)
def pruning(request, tmp_path):
    config = "[files]\nsweep_seconds = 0.2\nunused_days = 1"
    with StoreStack(request, tmp_path, config, "") as stack:
        yield stack


def test_only_an_upload_that_nothing_has_used_is_pruned(pruning):
    me = Owner(pruning)
    unused, read, late, attached = (me.upload() for _ in range(4))
    me.chat(files=[attached])
    in_project = me.upload(path=f"/api/projects/{me.project()}/files")
    wait_until(lambda: len(pruning.sql("SELECT * FROM unused_files")) == 3)
    [first_marks] = pruning.sql("SELECT max(since) AS until FROM unused_files")
    me.download(read)
    me.chat(files=[late])
    pruning.sql(f"UPDATE unused_files SET since = '2020-01-01' WHERE since <= '{first_marks['until']}' RETURNING since")
    wait_until(lambda: len(me.blobs()) == 4)
    statuses = [me.download(file).status_code for file in (unused, read, late, attached, in_project)]
    assert statuses == [404, 200, 200, 200, 200]
