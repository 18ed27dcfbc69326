"""A job as its handler sees it."""

import asyncio
from collections import deque
from enum import Enum, auto
from typing import Generic

from natterjack_bus import wire
from natterjack_bus.bus import Bus
from natterjack_bus.journal_stream import append
from natterjack_bus.link import NoReply
from natterjack_bus.outbox import Outbox
from natterjack_bus.wire import Ending, Frame, JobMessage, PayloadRequest, encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Failure
from natterjack_contracts.jobs import EventT
from natterjack_contracts.usage import Charge
from natterjack_runtime.process import spawn


class Stop(Enum):
    CANCELLED = auto()  # the client left, and pays for what was made
    DEADLINE = auto()
    DISMISSED = auto()  # another attempt has the job
    HANDED_OVER = auto()  # this worker can't go on, and another may


class Job(Generic[EventT]):
    """A handler is cancelled like any task. It sets `charge` before it ends, however it ends, to be paid."""

    def __init__(self, message: JobMessage, bus: Bus, outbox: Outbox) -> None:
        self.id = message.id
        self.caller = message.caller
        self.message = message
        self.charge: Charge | None = None
        self.stopped: Stop | None = None
        self.interruptible: asyncio.Task[None] | None = None
        self.unconfirmed: deque[Frame] = deque()  # kept until the reader has them, to be sent again
        self._bus = bus
        self._outbox = outbox
        self._seq = 0
        self._mid_event = False
        self._unconfirmed_bytes = 0
        self._room: asyncio.Future[None] | None = None
        self._is_first_event = message.live

    async def emit(self, event: EventT) -> None:
        """Waits while the reader is too far behind. Only one task may emit at a time."""
        data = encode(event)
        if len(data) <= wire.FRAGMENT_BYTES and self._unconfirmed_bytes < wire.WINDOW_BYTES:
            self._push(wire.EVENT, data)
        else:
            await self._push_slowly(wire.EVENT, data)
        if self._is_first_event:
            self._is_first_event = False
            self._outbox.hurry(self.message.client, self.id)

    def next_batch(self, seconds_an_event: float) -> asyncio.Future[None] | None:
        """Done just before the next batch leaves; None when events come too slowly to share one.

        A handler that sleeps until then wakes once for several events, and none leaves any later for it.
        """
        return self._outbox.next_batch(seconds_an_event)

    def begin(self) -> None:
        self._push(wire.START, b"")

    async def fetch_payload(self) -> bytes | bytearray | None:
        """None when the client that holds it is gone."""
        message = self.message
        if (inline := message.payload) is not None:
            message.payload = None
            return inline
        payload = bytearray()
        failures = 0
        while len(payload) < message.size:
            ask = encode(PayloadRequest(message.id, message.attempt, len(payload)))
            try:
                piece = (await self._bus.link.request(subjects.payloads(message.client), ask)).data
            except NoReply:
                if (failures := failures + 1) > 5:
                    return None
                await asyncio.sleep(0.5)
                continue
            if not piece:
                return None
            payload += piece
        return payload

    async def end(self, ending: Ending) -> None:
        if self._mid_event:
            self._push(wire.START, b"")  # the reader drops the parts before it
        data = encode(ending)
        if len(data) <= wire.FRAGMENT_BYTES:
            self._push(wire.END, data)
        else:
            await self._push_slowly(wire.END, data)
        self._outbox.hurry(self.message.client, self.id)

    def disown(self) -> None:
        """Tells the client to find another worker."""
        self._push(wire.LOST, b"")
        self._outbox.hurry(self.message.client, self.id)

    async def settle(self) -> None:
        """Waits until the frames no longer depend on this task."""

    def stop(self, reason: Stop) -> None:
        if self.stopped is None:
            self.stopped = reason
        if task := self.interruptible:
            self.interruptible = None
            task.cancel()

    def confirm(self, seq: int) -> None:
        while self.unconfirmed and self.unconfirmed[0].seq < seq:
            self._unconfirmed_bytes -= len(self.unconfirmed.popleft().data) + wire.FRAME_OVERHEAD
        if self._room and not self._room.done():
            self._room.set_result(None)

    async def _push_slowly(self, kind: int, data: bytes) -> None:
        for piece_kind, piece in wire.fragments(kind, data):
            while self._unconfirmed_bytes >= wire.WINDOW_BYTES:
                self._outbox.hurry(self.message.client, self.id)
                self._room = asyncio.get_running_loop().create_future()
                await self._room
            self._push(piece_kind, piece)

    def _push(self, kind: int, data: bytes) -> None:
        frame = Frame(self.id, self.message.attempt, self._seq, kind, data)
        self._seq += 1
        self._mid_event = kind == wire.PART
        self.unconfirmed.append(frame)
        self._unconfirmed_bytes += len(data) + wire.FRAME_OVERHEAD
        self._send(frame)

    def _send(self, frame: Frame) -> None:
        self._outbox.add(self.message.client, frame)


class JournaledJob(Job[EventT]):
    """Writes to the journal with one entry under way at a time, which keeps the order and gathers frames."""

    _writer: asyncio.Task[None] | None = None

    async def settle(self) -> None:
        if self._writer:
            await self._writer

    def _send(self, frame: Frame) -> None:
        if self._writer is None:
            self._writer = spawn(self._write())

    async def _write(self) -> None:
        try:
            while frames := list(self.unconfirmed):
                await append(self._bus, self.id, frames, seconds=30)
                self.confirm(frames[-1].seq + 1)
        except Failure:
            self.stop(Stop.DISMISSED)  # its readers will find that no worker has it
        finally:
            self._writer = None
