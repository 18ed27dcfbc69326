"""The file-backed logs."""

import asyncio

import pytest

from natterjack_bus.durable import UsageRecorder
from natterjack_contracts.errors import Failure
from natterjack_contracts.jobs import Operation
from natterjack_contracts.usage import Caller, Charge, UsageRecord
from natterjack_runtime.process import running


async def test_reading_goes_on_after_nats_restarts(rig):
    bus, read = rig.client.bus, []

    async def handle(entries):
        read.extend(entries)

    await bus.link.wait_connected()
    async with running(bus.logs.consume("test", handle)):
        await bus.logs.append("test", b"before")
        await rig.until(lambda: read)
        rig.nats.nodes[0].kill()
        await rig.until(lambda: not bus.link.connected)
        rig.nats.nodes[0].start()
        await bus.link.wait_connected()
        await bus.logs.append("test", b"after")
        await rig.until(lambda: b"after" in read, seconds=20)
    assert set(read) == {b"before", b"after"}


async def test_an_answer_waits_for_its_bill_through_an_outage_as_long_as_an_election(rig):
    bus = rig.client.bus
    await bus.link.wait_connected()
    rig.nats.nodes[0].kill()
    await rig.until(lambda: not bus.link.connected)
    stored = bus.usage.record(UsageRecord("job", 1, 0, Caller(1), "test.count", "ok", Charge()))
    assert not (await asyncio.wait([stored], timeout=4))[0]
    rig.nats.nodes[0].start()
    await stored
    await rig.until(bus.usage._log_recovery.done)  # its test entry is gone again
    assert (await rig.client.queues.look("LOG_USAGE")).depth == 1


async def test_no_metered_job_is_taken_while_bills_can_be_stored_nowhere(rig, monkeypatch):
    operation, ran = Operation("test", "echo", request=int, result=int), []

    async def echo(_, number):
        ran.append(number)
        return number

    monkeypatch.setattr(UsageRecorder, "SECONDS_BEFORE_RELEASE", 0)
    monkeypatch.setattr(UsageRecorder, "TRIES_BEFORE_RELEASE", 1)
    worker, jetstream = await rig.add_worker(operation, echo), rig.client.bus.jetstream
    await jetstream.call("STREAM.CREATE.LOG_USAGE", {"name": "LOG_USAGE", "subjects": ["elsewhere"]})
    assert await rig.client.call(operation, 1, Caller(1)) == 1
    with pytest.raises(Failure, match="Bills can't be stored"):
        await rig.client.call(operation, 2, Caller(1))
    assert not await worker.is_well()
    await jetstream.call("STREAM.DELETE.LOG_USAGE")
    await rig.until(lambda: not worker.bus.usage.is_stuck)
    assert await rig.client.call(operation, 3, Caller(1)) == 3
    assert ran == [1, 3]
