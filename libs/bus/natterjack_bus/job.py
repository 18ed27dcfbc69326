"""A job as its handler sees it."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from typing import Generic

from natterjack_bus import wire
from natterjack_bus.bus import Bus
from natterjack_bus.link import NoReply
from natterjack_bus.outbox import Outbox
from natterjack_bus.resumable.journal_writer import JournalWriter
from natterjack_bus.wire import Ending, Frame, JobMessage, PayloadRequest, encode
from natterjack_contracts import subjects
from natterjack_contracts.jobs import EventT
from natterjack_contracts.usage import Charge, UsageRecord
from natterjack_runtime.garbage import note_request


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
        self.off_the_books = False  # metered, and the ledger has not been told of it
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
        self._start_stored: asyncio.Future[None] | None = None

    @property
    def kept_frames(self) -> Sequence[Frame]:
        """Those that can be sent again."""
        return self.unconfirmed

    async def emit(self, event: EventT) -> None:
        """Waits while the reader is too far behind. Only one task may emit at a time."""
        if self._start_stored:
            stored, self._start_stored = self._start_stored, None
            await stored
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

    def record_start(self) -> None:
        """So that the ledger has the job even if this worker and the client die. A live job's output waits for it."""
        self.off_the_books = False
        node, operation = self._bus.link.node, self.message.operation
        stored = self._bus.usage.record(
            UsageRecord(self.id, 0, time.time(), self.caller, operation, "lost", Charge(), running_on=node)
        )
        if self.message.live:
            self._start_stored = stored

    def tick(self, now: float) -> None:
        if self.off_the_books:  # most jobs that show nothing until their end are billed before a tick finds them
            self.record_start()
        if now > self.message.deadline:
            self.stop(Stop.DEADLINE)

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
        note_request(len(payload))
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
    """Its frames go to the journal, whose acknowledgements confirm them."""

    def __init__(self, message: JobMessage, bus: Bus, outbox: Outbox) -> None:
        super().__init__(message, bus, outbox)
        self._writer = JournalWriter(bus, message.opened or time.time())

    @property
    def kept_frames(self) -> Sequence[Frame]:
        return [*self._writer.written, *self.unconfirmed]

    def begin(self) -> None:
        before = self.message.frames_before
        self._push(wire.START, b"" if before is None else b"%d" % before)

    def tick(self, now: float) -> None:
        super().tick(now)
        self._writer.renew_if_due(self.id, now)

    def write_again(self, seq: int) -> None:
        self._writer.write(self, again_from=seq)

    def give_up(self) -> None:
        self.stop(Stop.DISMISSED)  # its readers will find that no worker has it

    async def settle(self) -> None:
        await self._writer.settle()

    def _send(self, frame: Frame) -> None:
        self._writer.write(self)
