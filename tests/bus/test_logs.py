"""The file-backed logs."""

import asyncio

from nats.aio.client import Client as Nats

from natterjack_contracts.usage import Caller, Charge, UsageRecord
from natterjack_runtime.process import running


async def test_reading_goes_on_when_a_connection_dies_without_its_callback(rig, monkeypatch):
    """As nats-py's does when it has something to write to a socket that uvloop has closed."""
    close, bus, read = Nats._close, rig.client.bus, []

    async def close_silently(self, status, do_cbs=True):
        await close(self, status, do_cbs=False)

    async def handle(entries):
        read.extend(entries)

    monkeypatch.setattr(Nats, "_close", close_silently)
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
    assert (await rig.client.queues.look("LOG_USAGE")).depth == 1
