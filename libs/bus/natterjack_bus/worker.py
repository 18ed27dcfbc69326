"""Serves one kind of job. A service gives it handlers; it does the rest."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any

import msgspec

from natterjack_bus import wire
from natterjack_bus.bus import Bus
from natterjack_bus.connection import Msg
from natterjack_bus.execution import Handler, execute
from natterjack_bus.intake import Intake
from natterjack_bus.job import Job, JournaledJob, Stop
from natterjack_bus.outbox import Outbox
from natterjack_bus.resumable.journal_stream import append
from natterjack_bus.wire import Beat, Cancel, Credit, Dismiss, Frame, Introduce, Report, Resend, RollCall, encode
from natterjack_contracts import subjects
from natterjack_contracts.catalog import ModelInfo, ProviderHealth
from natterjack_contracts.jobs import EventT, Operation, RequestT, ResultT
from natterjack_runtime.logs import log
from natterjack_runtime.metrics import snapshot
from natterjack_runtime.process import Shutdown, running, spawn
from natterjack_runtime.provider_health import PROVIDERS
from natterjack_runtime.settings import Settings
from natterjack_runtime.settings.live import LiveSettings, Prepare

CLIENT_LOST_TICKS = 10
KEEP_FRAMES_TICKS = 8  # after a job's end, for a client that lost the last ones
KEEP_CANCELS_TICKS = 60

Attempt = tuple[str, int]


class Worker:
    def __init__(self, bus: Bus, kind: str, settings: LiveSettings | None = None) -> None:
        self.bus = bus
        self.settings = settings
        self.kind = kind
        self.concurrency = 1
        self.provider_health: Callable[[], Iterable[ProviderHealth]] = PROVIDERS.reports
        self.needs: list[Callable[[], Awaitable[bool]]] = []  # each must say yes for the worker to be well
        self.ready = False
        self._handlers: dict[str, Handler] = {}
        self._intake = Intake(bus, kind, self._room, self._take)
        self._jobs: dict[Attempt, Job[Any]] = {}
        self._outbox = Outbox(bus.link, self._jobs, bus.settings.gather_ms / 1000)
        self._tasks: set[asyncio.Task[None]] = set()
        # One entry for each tick, newest first, so that forgetting is dropping the last.
        self._ended: deque[dict[Attempt, Sequence[Frame]]] = deque([{}], KEEP_FRAMES_TICKS)
        self._cancelled: deque[set[str]] = deque([set()], KEEP_CANCELS_TICKS)
        self._silent_clients: dict[str, int] = {}
        self._models: list[ModelInfo] = []
        self._state = Beat(wire.VERSION, bus.link.node, kind, level=wire.LEVEL)

    def handle(
        self,
        operation: Operation[RequestT, EventT, ResultT],
        function: Callable[[Job[EventT], RequestT], Awaitable[ResultT]],
    ) -> None:
        """A handler must not block the loop: a worker that misses six beats loses its jobs."""
        self._handlers[operation.name] = Handler(operation, function)

    def announce(self, models: Iterable[ModelInfo]) -> None:
        """Tells the gateways which models this worker serves. The first of a task is its default."""
        if (models := list(models)) != self._models:
            self._models = models
            self._state.revision += 1
            self._beat(introduce=True)

    async def follow_settings(self, settings: Settings, prepare: Prepare) -> None:
        """Calls `prepare` now and for each change. What it returns may call `handle` and `announce` again."""
        self.settings = self.settings or LiveSettings(settings)
        await self.settings.use(prepare)

    async def outlast_open_jobs(self) -> None:
        if self._tasks:
            await asyncio.wait(set(self._tasks))

    def report(self) -> None:
        """Tells the gateways of its state without waiting for the next beat."""
        self._beat()

    async def is_well(self) -> bool:
        """Whether it could do its work now, for the readiness probe."""
        is_on_bus = self.ready and self.bus.link.connected and not any(self.bus.logs.troubles().values())
        return is_on_bus and not self.bus.usage.is_stuck and all([await need() for need in self.needs])

    async def serve(self, shutdown: Shutdown) -> None:
        """Takes jobs until the shutdown; then finishes them within the grace time, and hands over the rest."""
        link = self.bus.link
        for subject in (subjects.control(link.node), subjects.control_of_kind(self.kind), subjects.ALL_WORKERS):
            await link.subscribe(subject, self._on_control)
        await link.subscribe(subjects.CLIENT_BEATS, self._on_client_beat)
        link.on_connect.append(self._on_connect)
        self.bus.on_tick.append(self._tick)
        async with running(self._take_jobs()):
            await shutdown.requested.wait()
        self._state.draining = True
        self._beat()
        await self._intake.close()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=shutdown.grace_seconds)
        for job in self._jobs.values():
            job.stop(Stop.HANDED_OVER)
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=5)
        self._outbox.flush()
        self._state.gone = True
        self._beat()
        self.ready = False

    async def _take_jobs(self) -> None:
        async with running(self._intake.run()) if self._handlers else contextlib.nullcontext():
            await (self._intake.ready.wait() if self._handlers else self.bus.link.wait_connected())
            self.ready = True
            self._beat(introduce=True)
            log.info("worker.ready", node=self.bus.link.node)
            await asyncio.Future()

    def _room(self) -> int:
        return self.concurrency - len(self._jobs)

    def _take(self, delivery: Msg) -> None:
        try:
            message = wire.decode_job(delivery.data)
        except msgspec.DecodeError as error:
            log.error("job.unreadable", error=error)
            self.bus.link.send(delivery.reply, b"+TERM")
            return
        self._outbox.acknowledge(message.client, message.id, delivery.reply)
        attempt = (message.id, message.attempt)
        if (frames := self._frames_of(attempt)) is not None:  # sent again because the client never heard of our start
            if message.journaled:
                self._write_again(attempt, 0)
            else:
                self._send_again(message.client, frames, 0)
        elif time.time() < message.deadline and not any(message.id in ids for ids in self._cancelled):
            job: Job[Any] = (JournaledJob if message.journaled else Job)(message, self.bus, self._outbox)
            self._jobs[attempt] = job
            self._silent_clients[message.client] = 0
            job.begin()
            task = asyncio.create_task(self._run(job, attempt))
            self._tasks.add(task)

    async def _run(self, job: Job[Any], attempt: Attempt) -> None:
        try:
            outcome = await execute(self.bus, job, self._handlers.get(job.message.operation))
            self._state.done += 1
            self._state.failed += outcome == "failed"
            await job.settle()
            if (frames := job.kept_frames) and frames[-1].kind == wire.END:
                self._ended[0][attempt] = tuple(frames)
        finally:
            del self._jobs[attempt]
            self._tasks.discard(asyncio.current_task())
            self._intake.top_up()

    def _frames_of(self, attempt: Attempt) -> Sequence[Frame] | None:
        if job := self._jobs.get(attempt):
            return job.kept_frames
        for ended in self._ended:
            if attempt in ended:
                return ended[attempt]
        return None

    def _send_again(self, client: str, frames: Sequence[Frame], seq: int) -> None:
        for frame in frames:
            if frame.seq >= seq:
                self._outbox.add(client, frame)

    def _write_again(self, attempt: Attempt, seq: int) -> bool:
        """Whether this worker still has a journal's frames from `seq` on."""
        if not (frames := self._frames_of(attempt)) or frames[0].seq > seq:
            return False
        if isinstance(job := self._jobs.get(attempt), JournaledJob):
            job.write_again(seq)
        else:
            spawn(append(self.bus, attempt[0], [frame for frame in frames if frame.seq >= seq]))
        return True

    def _on_control(self, message: Msg) -> None:
        try:
            control = wire.decode_control(message.data)
        except msgspec.ValidationError:
            return  # from a newer client
        match control:
            case Resend(journaled=True):
                self._on_journal_silent(control)
            case Credit() | Resend():
                if job := self._jobs.get((control.job, control.attempt)):
                    job.confirm(control.seq)
                if isinstance(control, Resend):
                    self._on_resend(control)
            case Cancel():
                self._cancelled[0].add(control.job)
                for attempt in range(1, wire.MAX_ATTEMPTS + 1):
                    if job := self._jobs.get((control.job, attempt)):
                        job.stop(Stop.CANCELLED)
            case Dismiss():
                if job := self._jobs.get((control.job, control.attempt)):
                    job.stop(Stop.DISMISSED)
            case Introduce():
                self._beat(introduce=True)
            case RollCall():
                held = {job_id for job_id, _ in self._jobs}
                self.bus.link.send(message.reply, encode([job_id for job_id in control.jobs if job_id in held]))
            case Report():
                self.bus.link.send(message.reply, encode(snapshot(self.kind)))

    def _on_resend(self, ask: Resend) -> None:
        if (frames := self._frames_of((ask.job, ask.attempt))) is not None:
            self._send_again(ask.client, frames, ask.seq)
        else:
            self._outbox.add(ask.client, Frame(ask.job, ask.attempt, 0, wire.LOST))

    def _on_journal_silent(self, ask: Resend) -> None:
        attempt = (ask.job, ask.attempt)
        if (ask.missing or attempt not in self._jobs) and not self._write_again(attempt, ask.seq):
            lost = Frame(ask.job, ask.attempt, 0, wire.LOST)
            self.bus.link.send(subjects.journal(ask.job), next(wire.batches(self.bus.link.node, [lost])))

    def _on_client_beat(self, message: Msg) -> None:
        if (client := wire.decode_beat(message.data).node) in self._silent_clients:
            self._silent_clients[client] = 0

    def _on_connect(self) -> None:
        self._silent_clients = dict.fromkeys(self._silent_clients, 0)
        self._beat(introduce=True)

    def _tick(self) -> None:
        self._beat()
        if self.bus.link.connected:
            self._ended.appendleft({})
            self._cancelled.appendleft(set())
            silent = self._silent_clients.items()
            self._silent_clients = {client: ticks + 1 for client, ticks in silent if ticks < CLIENT_LOST_TICKS}
        now = time.time()
        for job in self._jobs.values():
            job.tick(now)
            if not job.message.journaled and job.message.client not in self._silent_clients:
                job.stop(Stop.CANCELLED)

    def _beat(self, *, introduce: bool = False) -> None:
        if self.ready:
            beat = msgspec.structs.replace(
                self._state,
                slots=self.concurrency if self._handlers else 0,
                done=self._state.done + self.bus.logs.handled,
                failed=self._state.failed + self.bus.logs.postponed,
                busy=len(self._jobs),
                models=self._models if introduce else None,
                providers=tuple(self.provider_health()),
                settings=self.settings.state if self.settings else None,
            )
            self.bus.link.send(subjects.WORKER_BEATS, encode(beat))
