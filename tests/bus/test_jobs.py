"""The bus's promises, for a job of any kind."""

import asyncio
import random

import pytest

from natterjack_bus import wire
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.jobs import Operation
from natterjack_contracts.usage import Caller

COUNT = Operation("test", "count", request=int, event=int, result=str, metered=False)
ECHO = Operation("test", "echo", request=bytes, event=bytes, result=bytes, metered=False)
BRIEF = Operation("test", "brief", request=int, result=str, deadline_seconds=0.5, metered=False)
ANYONE = Caller(1)


async def count(job, upto):
    for number in range(upto):
        await job.emit(number)
        if number % 50 == 0:
            await asyncio.sleep(0.002)
    return "done"


async def read(run):
    with run:
        return [event async for event in run], run.outcome()


async def test_each_jobs_events_arrive_in_order(rig):
    await rig.add_worker(COUNT, count)
    sizes = [0, 1, 7, 3000, 500]
    answers = await asyncio.gather(*(read(rig.client.submit(COUNT, size, ANYONE)) for size in sizes))
    assert answers == [(list(range(size)), "done") for size in sizes]
    assert not rig.client.runs


@pytest.mark.parametrize("resumable", [False, True])
async def test_a_request_an_event_and_a_result_may_be_larger_than_a_nats_message(rig, resumable):
    async def echo(job, data):
        await job.emit(data)
        return data[::-1]

    await rig.add_worker(ECHO, echo)
    data = random.Random(1).randbytes(3_000_000)
    run = (
        await rig.client.submit_resumable(ECHO, data, ANYONE, b"")
        if resumable
        else rig.client.submit(ECHO, data, ANYONE)
    )
    assert (await read(run) == ([data], data[::-1])) is True


async def test_a_worker_takes_only_what_it_has_room_for_and_a_full_queue_refuses(rig):
    go, running = asyncio.Event(), []

    async def wait(job, number):
        running.append(number)
        await go.wait()
        return str(number)

    await rig.add_worker(COUNT, wait, concurrency=2)
    calls = [asyncio.create_task(rig.client.call(COUNT, number, ANYONE)) for number in range(2)]
    await rig.until(lambda: len(running) == 2)
    while (await rig.client.queues.look("JOBS_TEST")).depth:
        await asyncio.sleep(0.01)
    calls += [asyncio.create_task(rig.client.call(COUNT, number, ANYONE)) for number in range(2, 22)]
    await asyncio.sleep(0)
    with pytest.raises(Failure, match="queue is full") as refusal:
        await rig.client.call(COUNT, 99, ANYONE)
    assert (refusal.value.problem.status, refusal.value.problem.retry_after) == (503, 1)
    assert (len(running), (await rig.client.queues.look("JOBS_TEST")).depth) == (2, 20)
    go.set()
    assert await asyncio.gather(*calls) == [str(number) for number in range(22)]


async def test_a_failure_keeps_its_type_and_a_crash_hides_its_text(rig):
    async def fail(job, number):
        await job.emit(1)
        raise Failure(Code.UNREADABLE, "Bad page.", param="file") if number else ValueError("secret prompt")

    await rig.add_worker(COUNT, fail)
    with rig.client.submit(COUNT, 1, ANYONE) as run:
        assert await run.next() == [1]
        with pytest.raises(Failure) as typed:
            await run.next()
    problem = typed.value.problem
    assert (problem.code, problem.status, problem.message, problem.param) == ("unreadable", 422, "Bad page.", "file")
    with pytest.raises(Failure) as crash:
        await rig.client.call(COUNT, 0, ANYONE)
    assert (crash.value.problem.status, "secret" in str(crash.value)) == (500, False)


async def test_a_deadline_and_a_cancellation_both_stop_the_handler(rig):
    begun, stopped = [], []

    async def hang(job, number):
        begun.append(number)
        try:
            await asyncio.Future()
        finally:
            stopped.append(number)

    worker = await rig.add_worker(BRIEF, hang, concurrency=1)
    worker.handle(COUNT, hang)
    with pytest.raises(Failure, match="deadline"):
        await rig.client.call(BRIEF, 1, ANYONE)
    with rig.client.submit(COUNT, 2, ANYONE):
        await rig.until(lambda: 2 in begun)
        rig.client.submit(COUNT, 3, ANYONE).close()
        await asyncio.sleep(0.2)
    with rig.client.submit(COUNT, 4, ANYONE):
        await rig.until(lambda: 4 in begun)
    await rig.until(lambda: 4 in stopped)
    assert begun == stopped == [1, 2, 4], "a job that is cancelled in the queue never runs"


async def test_a_reader_that_stops_holds_back_only_its_own_job(rig):
    emitted = []

    async def flood(job, data):
        for _ in range(2000):
            await job.emit(data)
            emitted.append(job.id)
        return b""

    await rig.add_worker(ECHO, flood)
    stalled = rig.client.submit(ECHO, b"x" * 1000, ANYONE)
    assert len((await read(rig.client.submit(ECHO, b"y" * 1000, ANYONE)))[0]) == 2000
    assert emitted.count(stalled.id) * 1000 <= wire.WINDOW_BYTES
    assert len((await read(stalled))[0]) == 2000


@pytest.mark.parametrize("seed", range(2))
async def test_lost_and_repeated_messages_change_nothing(rig, seed):
    worker = await rig.add_worker(COUNT, count)
    chance, send = random.Random(seed), worker.bus.link.send

    def unreliable(subject, *rest, **options):
        for _ in range(chance.choice([0, 1, 1, 1, 2]) if subject.startswith("events.") else 1):
            send(subject, *rest, **options)

    worker.bus.link.send = unreliable
    answers = await asyncio.gather(*(read(rig.client.submit(COUNT, size, ANYONE)) for size in (1, 300, 2000)))
    assert answers == [(list(range(size)), "done") for size in (1, 300, 2000)]


async def test_running_and_queued_jobs_survive_nats_losing_its_memory(rig):
    go = asyncio.Event()

    async def pause_midway(job, number):
        await job.emit(number)
        await go.wait()
        await job.emit(-number)
        return "done"

    await rig.add_worker(COUNT, pause_midway, concurrency=1)
    first = rig.client.submit(COUNT, 1, ANYONE)
    assert await first.next() == [1]
    queued = rig.client.submit(COUNT, 2, ANYONE)
    await asyncio.sleep(0.1)
    rig.nats.nodes[0].kill()
    go.set()
    await asyncio.sleep(0.1)
    rig.nats.nodes[0].start()
    assert await asyncio.gather(read(first), read(queued)) == [([-1], "done"), ([2, -2], "done")]


async def test_a_stopping_worker_hands_over_a_job_without_output_and_fails_one_with(rig):
    begun = []

    async def hang(job, number):
        if number:
            await job.emit(number)
        begun.append(number)
        await asyncio.Future()

    leaving = await rig.add_worker(COUNT, hang)
    silent, spoken = (rig.client.submit(COUNT, number, ANYONE) for number in (0, 5))
    await rig.until(lambda: len(begun) == 2)
    await rig.add_worker(COUNT, count)
    leaving.shutdown.requested.set()
    assert await read(silent) == ([], "done")
    assert await spoken.next() == [5]
    with pytest.raises(Failure, match="worker was lost"):
        await spoken.next()


async def test_no_worker_is_said_at_once(rig):
    await rig.client.bus.link.wait_connected()
    with pytest.raises(Failure, match="No test worker is running"):
        rig.client.submit(COUNT, 1, ANYONE)


async def test_an_older_client_skips_an_event_that_it_does_not_know(rig):
    async def newer(job, _):
        for event in (1, "a new kind", 2):
            await job.emit(event)
        return "done"

    await rig.add_worker(COUNT, newer)
    assert await read(rig.client.submit(COUNT, 0, ANYONE)) == ([1, 2], "done")
