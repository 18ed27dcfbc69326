"""Submits jobs and routes their frames."""

import asyncio
import contextlib
import os
import re
import time
from collections.abc import AsyncIterator, Iterator
from functools import partial
from typing import Any

import msgspec

from natterjack_bus import wire
from natterjack_bus.bus import Bus
from natterjack_bus.connection import Msg
from natterjack_bus.fleet import Fleet
from natterjack_bus.link import NoReply
from natterjack_bus.queues import Queues
from natterjack_bus.resumable.journal import JournalRun
from natterjack_bus.resumable.journal_stream import JournalReader, append
from natterjack_bus.run import Run
from natterjack_bus.submission import no_worker
from natterjack_bus.wire import Beat, Dismiss, JobMessage, Opening, Report, encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure, not_found
from natterjack_contracts.jobs import EventT, Operation, RequestT, ResultT
from natterjack_contracts.usage import Caller
from natterjack_runtime.logs import request_id
from natterjack_runtime.metrics import Family
from natterjack_runtime.process import spawn
from natterjack_runtime.tracing import traceparent

_JOB_ID = re.compile(r"[0-9a-f]{32}")


def new_job_id() -> str:
    """Time first, so that the ledger's index grows at its end."""
    return f"{time.time_ns() // 1_000_000:012x}{os.urandom(10).hex()}"


class Client:
    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.fleet = Fleet(bus.link)
        self.queues = Queues(bus.jetstream)
        self.runs: dict[str, Run[Any, Any]] = {}
        self.followers: dict[str, list[JournalRun[Any, Any]]] = {}

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, bus: Bus) -> AsyncIterator["Client"]:
        client, link = cls(bus), bus.link
        await link.subscribe(subjects.events(link.node), client._on_frames)
        await link.subscribe(subjects.payloads(link.node), client._on_payload_request)
        await link.subscribe(subjects.WORKER_BEATS, client.fleet.on_beat)
        link.on_connect.append(client._on_connect)
        bus.on_tick.append(client._tick)
        client.fleet.on_connect()
        try:
            yield client
        finally:
            client.interrupt_all(Failure(Code.UNAVAILABLE, "The server is shutting down."))
            bus.on_tick.remove(client._tick)

    def require_worker(self, kind: str) -> None:
        if kind not in self.fleet.serving:
            if not self.bus.link.connected:
                raise Failure(Code.UNAVAILABLE, "NATS is not reachable.", retry_after=2)
            raise no_worker(kind)

    def submit(
        self,
        operation: Operation[RequestT, EventT, ResultT],
        request: RequestT,
        caller: Caller,
        *,
        job_id: str | None = None,
        live: bool = False,
    ) -> Run[EventT, ResultT]:
        """With `live`, the first event is sent at once rather than with the next batch."""
        job, payload = self._describe(operation, request, caller, job_id, live)
        run = self.runs[job.id] = Run(self, operation, job, payload)
        run.submission.send()
        return run

    async def call(self, operation: Operation[RequestT, Any, ResultT], request: RequestT, caller: Caller) -> ResultT:
        with self.submit(operation, request, caller) as run:
            return await run.result()

    async def submit_resumable(
        self,
        operation: Operation[RequestT, EventT, ResultT],
        request: RequestT,
        caller: Caller,
        note: bytes,
        *,
        job_id: str | None = None,
    ) -> JournalRun[EventT, ResultT]:
        """The job outlives this process. `note` is kept for whoever follows it."""
        job, payload = self._describe(operation, request, caller, job_id, live=True)
        if not self.bus.jetstream.has_set_up_journal:  # one that exists may have been made with other settings
            with contextlib.suppress(NoReply):
                await self.bus.jetstream.ensure_journal()
        job.payload, job.journaled, job.opened = payload, True, time.time()
        opening = Opening(job, note)
        entry = await append(self.bus, job.id, wire.opening_frames(opening))
        run = await self._join(JournalRun(self, operation, opening, JournalReader(self.bus, job.id, entry)))
        run.submission.send()
        return run

    async def follow(
        self, operation: Operation[Any, EventT, ResultT], job_id: str, user_id: int
    ) -> JournalRun[EventT, ResultT]:
        """Reads one of this user's resumable jobs from its start."""
        if not _JOB_ID.fullmatch(job_id):
            raise not_found("Stream")
        reader = JournalReader(self.bus, job_id)
        opening, frames = await reader.read_opening()
        if opening.job.operation != operation.name or opening.job.caller.user_id != user_id:
            raise not_found("Stream")
        run = JournalRun(self, operation, opening, reader)
        for sender, frame in frames:
            run.deliver(sender, frame)
        return await self._join(run)

    def unfollow(self, run: JournalRun[Any, Any]) -> None:
        followers = self.followers.get(run.id, [])
        if run in followers:
            followers.remove(run)
            if not followers:
                spawn(self._stop_listening(run.id))

    def interrupt_all(self, failure: Failure) -> None:
        for run in list(self._all_runs()):
            run.interrupt(failure)

    async def worker_metrics(self) -> list[Family]:
        """From one worker of each kind."""

        async def ask(node: str) -> list[Family]:
            try:
                reply = await self.bus.link.request(subjects.control(node), encode(Report()), seconds=1)
            except NoReply:
                return []
            return msgspec.msgpack.decode(reply.data, type=list[Family])

        nodes = {beat.kind: beat.node for beat in sorted(self.fleet.available(), key=lambda beat: beat.node)}
        return [family for reply in await asyncio.gather(*map(ask, nodes.values())) for family in reply]

    def _describe(
        self,
        operation: Operation[RequestT, Any, Any],
        request: RequestT,
        caller: Caller,
        job_id: str | None,
        live: bool,
    ) -> tuple[JobMessage, bytes]:
        self.require_worker(operation.worker)
        try:
            payload = encode(request)
        except (OverflowError, RecursionError, UnicodeError):
            reason = "a number beyond 64 bits, text that is not Unicode, or too deep a nesting"
            raise Failure(Code.INVALID_REQUEST, f"The request holds {reason}.") from None
        job = JobMessage(
            version=wire.VERSION,
            id=job_id or new_job_id(),
            attempt=1,
            operation=operation.name,
            client=self.bus.link.node,
            caller=caller,
            request_id=request_id.get(),
            deadline=time.time() + operation.deadline_seconds,
            size=len(payload),
            payload=None,
            live=live,
            trace=traceparent(),
        )
        return job, payload

    async def _join(self, run: JournalRun[EventT, ResultT]) -> JournalRun[EventT, ResultT]:
        is_first = run.id not in self.followers
        self.followers.setdefault(run.id, []).append(run)
        if is_first:
            await self.bus.link.subscribe(subjects.journal_echo(run.id), partial(self._on_echo, run.id))
        return run

    async def _stop_listening(self, job_id: str) -> None:
        if self.followers.get(job_id) == []:
            del self.followers[job_id]
            await self.bus.link.unsubscribe(subjects.journal_echo(job_id))

    def _all_runs(self) -> Iterator[Run[Any, Any]]:
        yield from self.runs.values()
        for followers in self.followers.values():
            yield from followers

    def _on_connect(self) -> None:
        self.fleet.on_connect()
        for run in self._all_runs():
            run.submission.send_unless_stored()

    def _tick(self) -> None:
        self.fleet.tick()
        self.queues.tick()
        if self.runs:  # workers only care about a client whose jobs they hold
            self.bus.link.send(subjects.CLIENT_BEATS, encode(Beat(wire.VERSION, self.bus.link.node)))
        for run in self._all_runs():
            run.tick()

    def _on_frames(self, message: Msg) -> None:
        batch = wire.decode_batch(message.data)
        for frame in batch.frames:
            if run := self.runs.get(frame.job):
                run.deliver(batch.sender, frame)
            elif frame.kind < wire.END:
                self.bus.link.send(subjects.control(batch.sender), encode(Dismiss(frame.job, frame.attempt)))

    def _on_echo(self, job_id: str, message: Msg) -> None:
        for run in self.followers.get(job_id, ()):
            run.on_echo(message)

    def _on_payload_request(self, message: Msg) -> None:
        ask = wire.decode_payload_request(message.data)
        piece = b""
        for run in (self.runs.get(ask.job), *self.followers.get(ask.job, ())):
            if run and run.submission.job.attempt == ask.attempt:
                piece = run.submission.payload[ask.offset : ask.offset + wire.MESSAGE_BYTES]
        self.bus.link.send(message.reply, piece)
