"""A resumable job survives slow answers from NATS, the expiry of its first entries, and NATS losing its memory."""

import asyncio
from types import SimpleNamespace

import pytest

from natterjack_bus import Bus, Client
from natterjack_bus.resumable import journal
from natterjack_bus.resumable.journal_stream import store_entries
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.jobs import Operation
from natterjack_contracts.usage import Caller


class FromTheNext:
    def __init__(self):
        self.count = 0

    def note(self, event):
        self.count += 1

    def remainder(self, request):
        return self.count


RELAY = Operation("test", "relay", request=int, event=int, result=str, metered=False, progress=FromTheNext)
OWNER = Caller(1)


@pytest.fixture
async def relay(rig):
    """A job that emits each number that it is fed, and ends on None."""
    fed = asyncio.Queue()

    asked = []

    async def handle(job, first):
        asked.append(first)
        while (number := await fed.get()) is not None:
            await job.emit(number)
        return "done"

    def feed(*numbers):
        for number in numbers:
            fed.put_nowait(number)

    worker = await rig.add_worker(RELAY, handle)
    run = await rig.client.submit_resumable(RELAY, 0, OWNER, b"note")
    feed(0)
    assert await run.next() == [0]
    return SimpleNamespace(run=run, feed=feed, worker=worker, asked=asked, handle=handle)


async def rest_of(run):
    with run:
        return [event async for event in run], run.outcome()


async def from_the_start(rig, job_id):
    return await rest_of(await rig.client.follow(RELAY, job_id, OWNER.user_id))


async def restart(rig, *links):
    rig.nats.nodes[0].kill()
    await rig.until(lambda: not any(link.connected for link in links))
    rig.nats.nodes[0].start()
    await rig.until(lambda: all(link.connected for link in links))


async def stored(rig):
    return (await rig.client.queues.look(subjects.JOURNAL_STREAM)).last_seq


async def feed_until_stored(rig, relay, *numbers):
    before = await stored(rig)
    relay.feed(*numbers)
    while await stored(rig) == before:
        await asyncio.sleep(0.01)


async def test_an_entry_that_overtakes_the_leaders_answer_is_no_loss(rig, relay):
    jetstream = rig.client.bus.jetstream
    call = jetstream.call

    async def overtaken(api, body=None):
        reply = await call(api, body)
        jetstream.call = call
        relay.feed(1, None)
        await rig.until(lambda: not relay.run.caught_up)
        return reply

    jetstream.call = overtaken
    assert await rest_of(relay.run) == ([1], "done")


async def test_a_reader_that_leaves_in_the_middle_of_a_page_loses_nothing(rig, relay):
    late = await rig.client.follow(RELAY, relay.run.id, OWNER.user_id)
    relay.run.close()
    link = rig.client.bus.link
    expect = link.expect

    def leaving_midway(listener):
        def hear(message):
            if message.data:
                listener(message)
            else:
                asyncio.get_running_loop().call_later(0.05, reading.cancel)

        link.expect = expect
        return expect(hear)

    assert await late.next() == [0]
    relay.feed(*range(1, 3000))
    await asyncio.sleep(0.5)
    link.expect = leaving_midway
    reading = asyncio.create_task(rest_of(late))
    await asyncio.wait([reading])
    assert reading.cancelled()
    relay.feed(3000)
    await asyncio.sleep(0.3)
    relay.feed(None)
    assert await from_the_start(rig, late.id) == (list(range(3001)), "done")
    assert relay.asked == [0]


@pytest.mark.parametrize("resumable_seconds", [6])
async def test_a_job_can_be_read_from_its_start_however_long_it_runs_and_then_expires(rig, relay):
    relay.run.interrupt(Failure(Code.UNAVAILABLE, "The gateway is gone, and nobody looks after the job."))
    relay.run.close()
    stalled, hopeless = [await rig.client.follow(RELAY, relay.run.id, OWNER.user_id) for _ in range(2)]
    relay.feed(*range(1, 3000))  # more than a reader holds unread
    await asyncio.sleep(11)  # past the first entries and the first copy
    relay.feed(3000, None)
    whole = (list(range(3001)), "done")
    late = await rig.client.follow(RELAY, relay.run.id, OWNER.user_id)
    assert (late.note, await rest_of(late), await rest_of(stalled)) == (b"note", whole, whole)

    while (await rig.client.queues.look(subjects.JOURNAL_STREAM)).depth:
        await asyncio.sleep(0.1)
    with pytest.raises(Failure, match="Stream not found"):
        await from_the_start(rig, relay.run.id)
    with pytest.raises(Failure, match="NATS lost"):
        await rest_of(hopeless)
    assert (relay.asked, (await rig.client.queues.look(subjects.JOURNAL_STREAM)).depth) == ([0], 0)


@pytest.mark.parametrize("ends_unseen", [False, True])
async def test_a_reader_and_the_worker_write_again_what_nats_lost(rig, relay, ends_unseen):
    await rig.client.bus.link.unsubscribe(subjects.journal_echo(relay.run.id))
    await feed_until_stored(rig, relay, 1, 2, *([3, None] if ends_unseen else []))
    await restart(rig, rig.client.bus.link, relay.worker.bus.link)
    relay.feed(*([] if ends_unseen else [3, None]))
    assert await asyncio.gather(rest_of(relay.run), from_the_start(rig, relay.run.id)) == [
        ([1, 2, 3], "done"),
        ([0, 1, 2, 3], "done"),
    ]
    assert relay.asked == [0]


async def test_a_job_that_still_waits_for_a_worker_survives_nats_losing_its_memory(rig, relay):
    relay.worker.concurrency = 1
    await asyncio.sleep(3.1)  # the round in which the worker asked for more
    queued = await rig.client.submit_resumable(RELAY, 7, OWNER, b"")
    await restart(rig, rig.client.bus.link, relay.worker.bus.link)
    relay.feed(None, 7, None)
    assert await asyncio.gather(rest_of(relay.run), rest_of(queued)) == [([], "done"), ([7], "done")]
    assert await from_the_start(rig, queued.id) == ([7], "done")


@pytest.mark.parametrize("rest", [[(1, 2, None)], [(1,), (2, None)]], ids=["one entry", "two entries"])
@pytest.mark.parametrize("echoes", [True, False])
async def test_a_new_entry_at_the_position_of_a_lost_one_does_not_hide_the_loss(rig, relay, rest, echoes):
    bus, position = rig.client.bus, await stored(rig)
    if not echoes:
        await bus.link.unsubscribe(subjects.journal_echo(relay.run.id))
    await restart(rig, bus.link, relay.worker.bus.link)
    await store_entries(bus, subjects.journal("other"), [b"filler"] * (position - 1))
    for numbers in rest:
        await feed_until_stored(rig, relay, *numbers)
    assert await rest_of(relay.run) == ([1, 2], "done")
    assert await from_the_start(rig, relay.run.id) == ([0, 1, 2], "done")


async def test_an_answer_too_long_to_write_again_still_reaches_its_reader(rig, relay, monkeypatch):
    relay.feed(None)
    await rest_of(relay.run)
    monkeypatch.setattr(journal, "TRANSCRIPT_BYTES", 0)
    run = await rig.client.submit_resumable(RELAY, 0, OWNER, b"")
    relay.feed(0)
    assert await run.next() == [0]
    await restart(rig, rig.client.bus.link, relay.worker.bus.link)
    relay.feed(1, None)
    assert await rest_of(run) == ([1], "done")


async def test_readers_that_lost_different_parts_never_get_a_spliced_answer(rig, relay):
    async with Bus.open(rig.settings, "other") as bus, Client.open(bus) as other:
        await rig.until(lambda: other.fleet.serving)
        ahead = await other.follow(RELAY, relay.run.id, OWNER.user_id)
        await rig.client.bus.link.unsubscribe(subjects.journal_echo(relay.run.id))
        relay.feed(1, 2)
        seen = []
        while len(seen) < 3:
            seen += await ahead.next()
        relay.worker.bus.link.send = lambda *_, **__: None
        relay.worker._jobs[relay.run.id, 1].give_up()
        await restart(rig, rig.client.bus.link, bus.link)
        await rig.add_worker(RELAY, relay.handle)
        relay.feed(1, 2, 3, None)
        assert await rest_of(relay.run) == ([1, 2, 3], "done")
        with pytest.raises(Failure, match="NATS lost"):
            await ahead.next()


async def test_a_changed_time_to_keep_reaches_a_journal_that_exists(rig, relay):
    rig.settings.bus.resumable_seconds = 77
    async with Bus.open(rig.settings, "other") as bus, Client.open(bus) as other:
        await rig.until(lambda: other.fleet.serving)
        await other.submit_resumable(RELAY, 0, OWNER, b"")
        info = await bus.jetstream.call(f"STREAM.INFO.{subjects.JOURNAL_STREAM}")
    assert info["config"]["max_age"] == 77 * 10**9
