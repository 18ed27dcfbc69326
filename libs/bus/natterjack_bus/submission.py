"""One attempt's time in the queue, until a worker takes it."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from natterjack_bus.connection import Msg
from natterjack_bus.holder import Holder
from natterjack_bus.jetstream import STREAM_FULL, decode_stored
from natterjack_bus.wire import INLINE_BYTES, ROOMY_INLINE_BYTES, JobMessage, encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.jobs import Operation
from natterjack_runtime.process import spawn


def no_worker(kind: str) -> Failure:
    return Failure(
        Code.UNAVAILABLE, f"No {kind} worker is running. Start one with `natterjack worker {kind}`.", retry_after=5
    )


class Submission:
    """Sending twice is safe: the run reads only the first worker that starts."""

    def __init__(
        self,
        client: Holder,
        operation: Operation[Any, Any, Any],
        job: JobMessage,
        payload: bytes,
        wake: Callable[[], None],
    ) -> None:
        job.size = len(payload)
        most = ROOMY_INLINE_BYTES if operation.worker in client.fleet.roomy else INLINE_BYTES
        job.payload = payload if len(payload) <= most else None
        self.job = job
        self.payload = payload
        self.refusal: Failure | None = None
        self._client = client
        self._operation = operation
        self._wake: Callable[[], None] | None = wake
        self._since = time.monotonic()
        self._reply = ""
        self._seq: int | None = None
        self._missed = 0
        self._ticks_without_worker = 0

    def send(self) -> None:
        link = self._client.bus.link
        self._reply = self._reply or link.expect(self._on_stored)
        self._seq, self._missed = None, 0
        link.send(subjects.jobs(self._operation.worker), encode(self.job), self._reply)

    def send_unless_stored(self) -> None:
        if self._reply and self._seq is None and self._wake:
            self.send()

    def close(self) -> None:
        self._client.bus.link.forget(self._reply)
        self._wake = None  # breaks the cycle with the run, so that its prompt is freed at once

    def withdraw(self) -> None:
        if self._seq is not None:
            spawn(self._client.queues.withdraw(self._operation.worker, self._seq))

    async def look_after(self, has_started: Callable[[], bool]) -> None:
        """Called each tick while no worker has started: sends again what NATS lost, or sets `refusal`."""
        kind = self._operation.worker
        self._ticks_without_worker = 0 if kind in self._client.fleet.serving else self._ticks_without_worker + 1
        # A job that is under way, or that nobody needs to wait for, is worth a worker's restart.
        patience = 20 if self.job.journaled else 3 if self.job.attempt > 1 else 0
        if self._ticks_without_worker > patience:
            self.refusal = no_worker(kind)
        elif time.monotonic() - self._since > self._operation.queue_seconds:
            reason = f"No {kind} worker had room within {self._operation.queue_seconds:g} s."
            self.refusal = Failure(Code.OVERLOADED, reason, retry_after=5)
        else:
            if self._seq is None:
                self._missed += 1
            elif state := await self._client.queues.of_kind(kind):
                self._missed = 0 if state.may_hold(self._seq) else self._missed + 1
            if self._missed >= 2 and self._wake and not has_started():
                self.send()

    def _on_stored(self, message: Msg) -> None:
        if not message.data:
            # No queue just now. Its workers set it up again, or its replicas choose a leader.
            asyncio.get_running_loop().call_later(0.25, self.send_unless_stored)
            return
        stored = decode_stored(message.data)
        if stored.error is None:
            self._seq = stored.seq
        elif stored.error.get("err_code") == STREAM_FULL and self._wake:
            reason = f"The {self._operation.worker} queue is full: it takes bus.queue_size jobs, and 64 MB."
            self.refusal = Failure(Code.OVERLOADED, reason, retry_after=1)
            self._wake()
