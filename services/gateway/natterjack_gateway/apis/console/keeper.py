"""Stores answers, whether or not a browser is reading them.

The gateway that starts an answer saves its progress every few seconds, which also says that it still holds it. When
that stops, any gateway takes over and reads the job's journal from its start. All readers of a journal get the same
answer, so it does no harm when two of them store it.
"""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine
from functools import partial
from typing import Any

import msgspec

from natterjack_bus import JournalRun
from natterjack_contracts.chat import COMPLETE, ChatEvent, ChatResult
from natterjack_contracts.errors import Code, Failure, Problem
from natterjack_gateway.edge.chat import StreamNote
from natterjack_gateway.edge.errors import problem_of
from natterjack_gateway.state import Gateway
from natterjack_protocols.answer import CUT_SHORT, Answer
from natterjack_runtime.process import every, running, spawn
from natterjack_store.content import answers
from natterjack_store.content.answers import HOLD_SECONDS, Ending, Written

SAVE_SECONDS = 3
Job = JournalRun[ChatEvent, ChatResult]
_keeping: dict[int, asyncio.Task[None]] = {}  # by the message's id


class Keeper:
    """One reading of one answer."""

    def __init__(self, gateway: Gateway, user_id: int, message_id: int, job_id: str = "") -> None:
        self.job_id = job_id
        self._gateway = gateway
        self._ids = user_id, message_id
        self._answer = Answer(job_id, "", 0)

    def start(self, start_job: Callable[[], Awaitable[Job]]) -> None:
        """Goes on in the background. A failure of `start_job` is stored as the answer's."""
        self._in_background(partial(self._start, start_job))

    def take_over(self) -> None:
        self._in_background(self._take_over)

    async def note_job(self, job_id: str, model: str) -> None:
        """Call it before the job starts."""
        self.job_id = job_id
        if not await self._gateway.database.write(answers.note_job, *self._ids, job_id, model):
            raise Failure(Code.CANCELLED, "The answer was stopped.")

    async def is_under_way(self) -> bool:
        stored = await self._gateway.database.read(answers.get_answer, *self._ids)
        self.job_id = stored.job_id
        return stored.state == "answering"

    async def follow(self) -> Job | None:
        """None when the job has not started yet, or NATS has lost it."""
        try:
            return await self._gateway.jobs.follow(COMPLETE, self.job_id, self._ids[0])
        except Failure as failure:
            if failure.problem.code != Code.NOT_FOUND:
                raise
            return None

    async def read(self, job: Job) -> AsyncGenerator[list[ChatEvent], None]:
        """Ends once the answer is stored. Raises a Failure when only this reading ends, and the job may go on."""
        with job:
            events: list[ChatEvent] | None = msgspec.msgpack.decode(job.note, type=StreamNote).preface
            while events is not None:
                for event in events:
                    self._answer.add(event)
                yield events
                try:
                    events = await job.next(self._gateway.settings.limits.keep_alive_seconds)
                except Failure as failure:
                    if not job.ended_for_all:
                        raise
                    await self._fail(failure.problem)
                    return
            await self._finish(job.outcome())

    async def stop(self) -> None:
        """Whoever reads the job then stores what there is of it."""
        if (job := await self.follow()) is None:
            await self._end("stopped")
            return
        with job:
            await job.cancel()
            if not job.ended_for_all:
                raise Failure(Code.UNAVAILABLE, "NATS is not reachable, so the answer goes on.", retry_after=2)

    def _in_background(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        async def hold() -> None:
            try:
                async with running(every(SAVE_SECONDS, self._save_progress)):
                    await work()
            except Failure:
                with contextlib.suppress(Failure):  # else the hold runs out
                    await self._save_progress(hold_seconds=0)
            finally:
                del _keeping[self._ids[1]]

        if self._ids[1] not in _keeping:
            _keeping[self._ids[1]] = spawn(hold())

    async def _start(self, start_job: Callable[[], Awaitable[Job]]) -> None:
        try:
            job = await start_job()
        except Exception as error:
            await self._fail(problem_of(error))
        else:
            await self._read_to_the_end(job)

    async def _take_over(self) -> None:
        if not await self.is_under_way():
            return
        if job := await self.follow():
            await self._read_to_the_end(job)
        else:
            await self._end("broken", "The server stopped before the answer was complete.")

    async def _read_to_the_end(self, job: Job) -> None:
        async for _ in self.read(job):
            pass

    async def _save_progress(self, hold_seconds: float = HOLD_SECONDS) -> None:
        if not await self._gateway.database.write(answers.save_progress, *self._ids, self._written(), hold_seconds):
            await self.stop()  # its chat may be deleted, and nobody should pay for the rest

    async def _finish(self, result: ChatResult) -> None:
        usage = result.usage
        figures = {
            "input_tokens": usage.input_tokens,
            "output_tokens": usage.output_tokens,
            "estimated": usage.estimated,
            "seconds": result.seconds,
            "cost": result.cost,
        }
        if why := CUT_SHORT.get(result.finish_reason):
            await self._end("cut", why, figures)
        elif self._written().text.strip():
            await self._end("whole", None, figures)
        else:
            await self._end("broken", "The model gave an empty answer.", figures)

    async def _fail(self, problem: Problem) -> None:
        await (self._end("stopped") if problem.code == Code.CANCELLED else self._end("broken", problem.message))

    async def _end(self, state: Ending, reason: str | None = None, figures: dict[str, Any] | None = None) -> None:
        await self._gateway.database.write(answers.end_answer, *self._ids, self._written(), state, reason, figures)

    def _written(self) -> Written:
        answer = self._answer
        sources = [{"title": source.title, "uri": source.url} for source in answer.sources]
        return Written(answer.text + answer.refusal, answer.reasoning, sources, [*answer.notices])


async def background(gateway: Gateway) -> None:
    async def take_over_answers() -> None:
        if not gateway.draining and await gateway.database.poll(answers.is_any_held):
            for user_id, message_id in await gateway.database.read(answers.abandoned_answers):
                Keeper(gateway, user_id, message_id).take_over()

    try:
        await every(SAVE_SECONDS, take_over_answers)
    finally:
        if _keeping:  # the shutdown has ended their readings, and each is saving what it has
            await asyncio.wait(_keeping.values())
