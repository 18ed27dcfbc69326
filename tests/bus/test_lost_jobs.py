"""The ledger's search for jobs that nobody will bill."""

import asyncio

import sqlalchemy as sa

from natterjack_contracts import subjects
from natterjack_contracts.usage import Caller, Charge, UsageRecord
from natterjack_ledger.lost_jobs import LostJobs
from natterjack_ledger.worker import decode_records
from natterjack_runtime.process import running
from natterjack_store.spending.bookkeeping import record_usage


def record(job, attempt, outcome, **more):
    return UsageRecord(job, attempt, 5.0, Caller(1), "test.count", outcome, Charge(), **more)


async def test_a_job_is_not_lost_while_its_bill_may_wait_in_the_log(rig, database):
    def rows():
        return dict(database.write_now(lambda s: s.execute(sa.text("SELECT job_id, outcome FROM usage_records")).all()))

    async def write(entries):
        await database.write(record_usage, [found for entry in entries for found in decode_records(entry)])

    bus = rig.client.bus
    await bus.link.wait_connected()
    await database.write(record_usage, [record(job, 0, "lost", running_on="gone") for job in ("billed", "dead")])
    await bus.usage.record(record("billed", 1, "ok"))
    search = LostJobs(bus, database)
    for _ in range(3):
        await search.look_for_them()
    assert rows() == {}

    async with running(bus.logs.consume(subjects.USAGE, write)):
        await bus.logs.wait_until_read(subjects.USAGE, seconds=30)
    await bus.usage.record(record("later", 1, "ok"))  # a busy log is never empty
    await search.look_for_them()
    assert rows() == {"billed": "ok", "dead": "lost"}


async def test_waiting_for_the_log_to_be_read_outlasts_a_late_reply(rig):
    bus, (server,) = rig.client.bus, rig.nats.nodes
    await bus.link.wait_connected()
    await bus.usage.record(record("unread", 1, "ok"))
    server.pause()
    async with running(bus.logs.wait_until_read(subjects.USAGE, seconds=30)) as waiting:
        await asyncio.sleep(2.2)  # a request's time limit
        server.resume()
        assert not waiting.done()
