"""What a client knows of the work queues."""

import asyncio
import contextlib
from dataclasses import dataclass
from datetime import UTC, datetime

from natterjack_bus.jetstream import NO_SUCH_STREAM, JetStream, Refused
from natterjack_bus.link import NoReply
from natterjack_contracts import subjects
from natterjack_runtime.process import spawn


@dataclass(frozen=True)
class QueueState:
    depth: int = 0
    oldest_seconds: float = 0
    first_seq: int = 1
    last_seq: int = 0

    def may_hold(self, seq: int) -> bool:
        return self.depth > 0 and self.first_seq <= seq <= self.last_seq

    def is_read_through(self, seq: int) -> bool:
        return not self.depth or self.first_seq > seq


class Queues:
    def __init__(self, jetstream: JetStream) -> None:
        self._jetstream = jetstream
        self._looks: dict[str, asyncio.Task[QueueState | None]] = {}

    def tick(self) -> None:
        self._looks.clear()

    async def of_kind(self, kind: str) -> QueueState | None:
        """One question a tick, however many jobs wait. None when NATS does not say."""
        if kind not in self._looks:
            self._looks[kind] = spawn(self.look(subjects.queue_stream(kind)))
        return await asyncio.shield(self._looks[kind])

    async def look(self, stream: str) -> QueueState | None:
        try:
            state = (await self._jetstream.call(f"STREAM.INFO.{stream}"))["state"]
        except NoReply as error:
            return QueueState() if isinstance(error, Refused) and error.code == NO_SUCH_STREAM else None
        age = datetime.now(UTC) - datetime.fromisoformat(state["first_ts"])
        oldest = max(age.total_seconds(), 0) if state["messages"] else 0
        return QueueState(state["messages"], oldest, state["first_seq"], state["last_seq"])

    async def lacks_leader(self, kind: str) -> bool:
        """After most servers of a cluster have lost their memory, a queue takes no job until all of them are back."""
        try:
            info = await self._jetstream.call(f"STREAM.INFO.{subjects.queue_stream(kind)}")
        except NoReply as error:
            return not (isinstance(error, Refused) and error.code == NO_SUCH_STREAM)
        return "cluster" in info and not info["cluster"].get("leader")

    async def withdraw(self, kind: str, seq: int) -> None:
        with contextlib.suppress(NoReply):
            await self._jetstream.call(f"STREAM.MSG.DELETE.{subjects.queue_stream(kind)}", {"seq": seq})
