"""A worker's side of a resumable job's journal."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable
from typing import Protocol

from natterjack_bus import wire
from natterjack_bus.bus import Bus
from natterjack_bus.resumable.journal_copies import renew
from natterjack_bus.resumable.journal_stream import append
from natterjack_bus.wire import Frame
from natterjack_contracts.errors import Failure
from natterjack_runtime.logs import log
from natterjack_runtime.process import spawn


class FrameSource(Protocol):
    """The job whose frames are written."""

    @property
    def id(self) -> str: ...

    @property
    def unconfirmed(self) -> Iterable[Frame]: ...

    def confirm(self, seq: int) -> None: ...

    def give_up(self) -> None: ...


class JournalWriter:
    """Has one entry under way at a time, which keeps the order and gathers frames."""

    def __init__(self, bus: Bus, opened: float) -> None:
        self.written: deque[Frame] = deque()  # the last ones, in case NATS loses them before a reader has them
        self._bus = bus
        self._written_bytes = 0
        self._again_from: int | None = None
        self._writing: asyncio.Task[None] | None = None
        self._renewing: asyncio.Task[None] | None = None
        self._renew_at = opened + bus.settings.resumable_seconds / 2

    def write(self, job: FrameSource, again_from: int | None = None) -> None:
        if again_from is not None:
            self._again_from = again_from if self._again_from is None else min(again_from, self._again_from)
        if self._writing is None:
            self._writing = spawn(self._write(job))

    def renew_if_due(self, job_id: str, now: float) -> None:
        if now >= self._renew_at and self._renewing is None:
            self._renewing = spawn(self._renew(job_id, now))

    async def settle(self) -> None:
        if tasks := [task for task in (self._writing, self._renewing) if task]:
            await asyncio.wait(tasks)

    async def _write(self, job: FrameSource) -> None:
        try:
            while (frames := list(job.unconfirmed)) or self._again_from is not None:
                first, self._again_from = self._again_from, None
                again = [] if first is None else [frame for frame in self.written if frame.seq >= first]
                await append(self._bus, job.id, again + frames, seconds=30)
                if frames:
                    job.confirm(frames[-1].seq + 1)
                    self._keep(frames)
        except Failure:
            job.give_up()
        finally:
            self._writing = None

    def _keep(self, frames: list[Frame]) -> None:
        self.written += frames
        self._written_bytes += sum(len(frame.data) + wire.FRAME_OVERHEAD for frame in frames)
        while self._written_bytes > wire.WINDOW_BYTES:
            self._written_bytes -= len(self.written.popleft().data) + wire.FRAME_OVERHEAD

    async def _renew(self, job_id: str, now: float) -> None:
        kept_seconds = self._bus.settings.resumable_seconds
        try:
            await renew(self._bus, job_id)
            self._renew_at = now + kept_seconds / 2
        except Failure as failure:
            log.warning("job.not_renewed", job=job_id, code=failure.problem.code)
            self._renew_at = time.time() + kept_seconds / 20
        finally:
            self._renewing = None
