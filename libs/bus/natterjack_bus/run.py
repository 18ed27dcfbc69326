"""A job as its client sees it. The client holds the job until it ends, and so is the one that recovers it.

All of the work happens in `next`, in the reader's own task: a reader that stops reading stops giving credit, which
stops the worker.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any, Generic, Self

import msgspec

from natterjack_bus import wire
from natterjack_bus.holder import Holder
from natterjack_bus.sequencer import Sequencer, Verdict
from natterjack_bus.submission import Submission
from natterjack_bus.wire import Cancel, Credit, Dismiss, Ending, Frame, JobMessage, Resend, encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure, Problem
from natterjack_contracts.jobs import EventT, Operation, ResultT
from natterjack_contracts.usage import Charge, Outcome, UsageRecord
from natterjack_runtime.logs import log
from natterjack_runtime.process import spawn

OFFLINE_TICKS = 20


class Run(Generic[EventT, ResultT]):
    """Use it as a context manager, or call `close`: leaving early cancels the job."""

    def __init__(
        self, client: Holder, operation: Operation[Any, EventT, ResultT], job: JobMessage, payload: bytes
    ) -> None:
        self.job = job
        self.operation = operation
        self.ending: Ending | None = None
        self.started = False
        self.finished_by_worker = False
        # Called once when the job is over. What it gives is awaited before the reader is told.
        self.when_over: Callable[[Run[Any, Any]], Coroutine[Any, Any, object] | None] | None = None
        self.submission = Submission(client, operation, job, payload, self.wake)
        self._client = client
        self._link = client.bus.link
        self._payload = payload
        self._progress = operation.progress()
        self._order = Sequencer(job.attempt)
        self._inbox: deque[tuple[str, Frame]] = deque()
        self._waiter: asyncio.Future[None] | None = None
        self._uncredited_bytes = 0
        self._asked_from = -1
        self._silent_ticks = 0
        self._checked_tick = 1
        self._offline_ticks = 0
        self._disowned = False
        self._frames_before = 0

    @property
    def id(self) -> str:
        return self.job.id

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def next(self, patience: float | None = None) -> list[EventT] | None:
        """The events so far; None once the job has ended well; [] after `patience` seconds of silence."""
        give_up = None
        while True:
            if self._inbox and (events := self._read_inbox()):
                return events
            if self.ending is not None:
                await self._conclude()
                if self.ending.problem:
                    raise Failure.of(self.ending.problem)
                return None
            if patience is not None:
                give_up = give_up or time.monotonic() + patience
                if self._silent_ticks and time.monotonic() >= give_up:
                    return []
            await self._advance()

    async def __aiter__(self) -> AsyncIterator[EventT]:
        while (events := await self.next()) is not None:
            for event in events:
                yield event

    async def result(self) -> ResultT:
        """Waits for the end, skipping any events that are left."""
        while await self.next() is not None:
            pass
        return self.outcome()

    def outcome(self) -> ResultT:
        """The result, once `next` has given None."""
        assert self.ending is not None
        return self.operation.results.decode(self.ending.result)

    def close(self) -> None:
        if self.ending is None:
            self.interrupt(Failure(Code.CANCELLED, "The request was cancelled."))
        self._release()
        if self.when_over:
            spawn(self._conclude())

    async def waive(self) -> None:
        """Replaces the job's bill with none, for a result that could not be handed to its caller."""
        await self._bill_nothing(self._order.attempt + 1, "failed")

    def interrupt(self, failure: Failure) -> None:
        """Ends the job now; its reader gets `failure`."""
        if self.ending is None:
            self._end_early(failure.problem)
            self.wake()

    def deliver(self, sender: str, frame: Frame) -> None:
        self._inbox.append((sender, frame))
        self.wake()

    def tick(self) -> None:
        self._silent_ticks += 1
        self.wake()

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    async def _advance(self) -> None:
        if self.submission.refusal is not None and self._order.worker is None:
            await self._fail(self.submission.refusal)
        elif self._disowned:
            self._disowned = False
            await self._replace_worker()
        elif self._silent_ticks > self._checked_tick:
            self._checked_tick = self._silent_ticks
            await self._look_into_silence()
        else:
            self._waiter = asyncio.get_running_loop().create_future()
            await self._waiter

    def _read_inbox(self) -> list[EventT]:
        events: list[EventT] = []
        order = self._order
        while self._inbox and self.ending is None:
            sender, frame = self._inbox.popleft()
            if frame.kind >= wire.LOST:
                self._on_marker(sender, frame)
                order = self._order
                continue
            verdict = order.judge(sender, frame)
            if verdict is Verdict.NEXT:
                self._silent_ticks, self._checked_tick = 0, 1
                self._uncredited_bytes += len(frame.data) + wire.FRAME_OVERHEAD
                if (data := order.take(sender, frame)) is not None:
                    self._on_frame(frame.kind, data, events)
            elif verdict is Verdict.GAP:
                self._on_gap(sender)
            elif verdict is Verdict.STALE:
                self._link.send(subjects.control(sender), encode(Dismiss(self.id, frame.attempt)))
        self._inbox.clear()
        if self._uncredited_bytes >= wire.WINDOW_BYTES // 4:
            self._uncredited_bytes = 0
            self._give_credit()
        return events

    def _on_frame(self, kind: int, data: bytes, events: list[EventT]) -> None:
        if kind == wire.EVENT:
            try:
                event = self.operation.events.decode(data)
            except msgspec.ValidationError:
                log.warning("bus.unknown_event", operation=self.operation.name)  # from a newer worker
                return
            self._progress.note(event)
            events.append(event)
        elif kind == wire.START:
            self.started = True
            self.submission.close()
            if self._order.seq == 1 and data and int(data) != self._frames_before:
                self._lose_answer()  # another reader had more or less of it when it asked for the rest
        elif kind == wire.END:
            self.ending = wire.decode_ending(data)
            self.finished_by_worker = True

    def _on_marker(self, sender: str, frame: Frame) -> None:
        if frame.kind == wire.LOST and self._order.judge(sender, frame) is not Verdict.STALE:
            self._disowned = True

    def _on_gap(self, sender: str) -> None:
        if self._asked_from != self._order.seq:
            self._asked_from = self._order.seq
            self._ask_again(sender)

    def _give_credit(self) -> None:
        if self._order.worker:
            credit = Credit(self.id, self._order.attempt, self._order.seq)
            self._link.send(subjects.control(self._order.worker), encode(credit))

    def _ask_again(self, worker: str) -> None:
        resend = Resend(self.id, self._order.attempt, self._order.seq, self._link.node)
        self._link.send(subjects.control(worker), encode(resend))

    async def _look_into_silence(self) -> None:
        worker = self._order.worker
        self._offline_ticks = 0 if self._link.connected else self._offline_ticks + 1
        if time.time() > self.job.deadline + 2:
            await self._fail(Failure(Code.TIMEOUT, f"The {self.operation.worker} job passed its deadline."))
        elif self._offline_ticks:
            if self._offline_ticks > (OFFLINE_TICKS if self.started else 1):
                self.interrupt(Failure(Code.UNAVAILABLE, "NATS is not reachable.", retry_after=2))
        elif worker is None:
            await self.submission.look_after(lambda: bool(self._inbox))
        elif worker not in self._client.fleet.members:
            await self._replace_worker()
        else:
            self._ask_again(worker)

    async def _replace_worker(self) -> None:
        if self._begin_attempt(self._order.attempt + 1):
            self.submission.send()

    def _begin_attempt(self, attempt: int) -> bool:
        """Moves on to what is left of the job, or ends it when no other worker can finish it."""
        if self._order.worker:
            self._link.send(subjects.control(self._order.worker), encode(Dismiss(self.id, self._order.attempt)))
        remainder = self._progress.remainder(self.operation.requests.decode(self._payload))
        log.warning("job.worker_lost", job=self.id, worker=self._order.worker, continues=remainder is not None)
        self.submission.close()
        self._frames_before += self._order.seq
        self._order = Sequencer(attempt)
        self._disowned, self._asked_from, self._silent_ticks, self._checked_tick = False, -1, 0, 1
        if remainder is None or attempt > wire.MAX_ATTEMPTS:
            message = f"The {self.operation.worker} worker was lost before the answer was complete."
            self._end_early(Failure(Code.WORKER_LOST, message).problem)
            return False
        job = msgspec.structs.replace(
            self.job, attempt=attempt, client=self._link.node, frames_before=self._frames_before
        )
        self.submission = Submission(self._client, self.operation, job, encode(remainder), self.wake)
        return True

    async def _fail(self, failure: Failure) -> None:
        self.interrupt(failure)

    def _lose_answer(self) -> None:
        self._end_early(Failure(Code.UNAVAILABLE, "NATS lost the resumable answer before it was complete.").problem)

    def _end_early(self, problem: Problem) -> None:
        self.ending = Ending(problem=problem)
        kind, worker = self.operation.worker, self._order.worker
        self._link.send(subjects.control(worker) if worker else subjects.control_of_kind(kind), encode(Cancel(self.id)))
        if worker is None:
            self.submission.withdraw()
        if self.started and self.operation.metered:
            # Stands in for a worker that may be dead. Attempt 0 yields to the bill of one that is not, and a later
            # attempt overrides the bill of one that we gave up on: an answer that we lost is free.
            self._bill_nothing(self._order.attempt if worker is None else 0, "lost")

    def _bill_nothing(self, attempt: int, outcome: Outcome) -> asyncio.Future[None]:
        job = self.job
        return self._client.bus.usage.record(
            UsageRecord(job.id, attempt, time.time(), job.caller, job.operation, outcome, Charge())
        )

    def _release(self) -> None:
        self.submission.close()
        self._client.runs.pop(self.id, None)

    async def _conclude(self) -> None:
        self._release()
        if when_over := self.when_over:
            self.when_over = None
            if rest := when_over(self):
                await asyncio.shield(spawn(rest))
