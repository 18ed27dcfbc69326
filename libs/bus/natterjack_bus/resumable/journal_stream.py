"""Writing and reading the memory stream that holds resumable jobs."""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from natterjack_bus import wire
from natterjack_bus.bus import Bus
from natterjack_bus.connection import Msg
from natterjack_bus.jetstream import NO_SUCH_MESSAGE, NO_SUCH_STREAM, Refused
from natterjack_bus.link import NoReply, status_of
from natterjack_bus.queues import Queues
from natterjack_bus.sequencer import Sequencer, Verdict
from natterjack_bus.wire import Frame, Opening
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure, not_found

PAGE_ENTRIES = 500
RESTORE_SECONDS = 5  # how long after a reconnection a missing journal may yet be written again
_NO_MORE = ("204", "404")


class Entry(NamedTuple):
    position: int
    data: bytes


NO_ENTRY = Entry(0, b"")


async def append(bus: Bus, job_id: str, frames: list[Frame], seconds: float = 20) -> Entry:
    """Gives the last entry."""
    return await store_entries(bus, subjects.journal(job_id), wire.batches(bus.link.node, frames), seconds)


async def store_entries(bus: Bus, subject: str, entries: Iterable[bytes], seconds: float = 20) -> Entry:
    """Tries for as long as a cluster takes to choose a leader. Readers drop what is stored twice."""
    last = NO_ENTRY
    try:
        async with asyncio.timeout(seconds):
            for entry in entries:
                while True:
                    try:
                        last = Entry(await bus.jetstream.store(subject, entry), entry)
                        break
                    except NoReply:
                        with contextlib.suppress(NoReply):
                            await bus.jetstream.ensure_journal()
                        await asyncio.sleep(0.1)
    except TimeoutError:
        raise Failure(Code.UNAVAILABLE, "NATS did not store the resumable answer.", retry_after=2) from None
    return last


class JournalReader:
    """One job's entries in order: any copies of its past, then by pages until it has caught up, then as NATS echoes."""

    def __init__(self, bus: Bus, job_id: str, opening: Entry = NO_ENTRY) -> None:
        """`opening` is given by the caller that has just written it."""
        self.behind = not opening.position
        self.at_end = False  # NATS answered the last page, and had no more
        self.in_doubt = False  # the entry that was read last seems to be gone, so others may be
        self._bus = bus
        self._subject = subjects.journal(job_id)
        self._copies = subjects.journal_copy(job_id)
        self._position = self._last_read = opening.position
        self._copy_position = None if opening.position else 0
        # A stream that is made anew numbers from 1 again, so a position alone does not identify an entry.
        self._fingerprint = hash(opening.data)
        self._checked_on = bus.link.reconnected_at

    @property
    def _is_checked(self) -> bool:
        """Whether the entry that was read last has been seen since the last reconnection."""
        return self._checked_on == self._bus.link.reconnected_at

    def start_over(self) -> None:
        self.behind, self.at_end, self.in_doubt = True, False, False
        self._last_read = self._position or self._last_read
        self._position = self._copy_position = 0

    def accept_echo(self, message: Msg) -> wire.Batch | None:
        headers = message.headers or {}
        if int(headers["Nats-Last-Sequence"]) == self._position and self._copy_position is None and self._is_checked:
            self._position, self._fingerprint = int(headers["Nats-Sequence"]), hash(message.data)
            return wire.decode_batch(message.data)
        self.behind |= int(headers["Nats-Sequence"]) > self._position
        return None

    async def read_page(self) -> list[wire.Batch]:
        """A call that is cancelled has read nothing."""
        self.behind = self.at_end = False
        try:
            page = await self._page_of_copies() or await self._page_of_journal()
        except NoReply:
            return []
        except asyncio.CancelledError:
            self.behind = True
            raise
        self.behind |= bool(page)
        self.at_end = not page and not self.in_doubt
        return [wire.decode_batch(entry.data) for entry in page]

    async def ask_leader(self) -> bool:
        """Whether the journal still has what we read. Sets `behind` when it has more. Raises NoReply."""
        position = self._position  # an echo may overtake the answer
        last = await self._last_position(self._subject)
        self.behind |= last > self._position or (last == self._position > 0 and not self._is_checked)
        return last >= max(position, 1)

    async def has_expired(self) -> bool:
        """Whether the stream dropped the entry that was read last for its age or for room. Raises NoReply."""
        if (state := await Queues(self._bus.jetstream).look(subjects.JOURNAL_STREAM)) is None:
            raise NoReply
        return state.first_seq > (self._position or self._last_read)

    async def has_copy(self) -> bool:
        return await self._last_position(self._copies) > 0

    async def read_opening(self) -> tuple[Opening, list[tuple[str, Frame]]]:
        """The job, and the frames that were read past it."""
        link, misses = self._bus.link, 0
        give_up = time.monotonic() + RESTORE_SECONDS + 3
        while link.connected and time.monotonic() < give_up:
            self.start_over()
            if found := await self._seek_opening():
                return found
            with contextlib.suppress(NoReply):
                misses += (self.at_end and self._position > 0) or not await self.ask_leader()
            # Twice, because a node that was frozen answers for a moment as the leader that it no longer is.
            if misses > 1 and time.monotonic() > link.reconnected_at + RESTORE_SECONDS:
                raise not_found("Stream")
            await asyncio.sleep(0.1)
        raise Failure(Code.UNAVAILABLE, "NATS is not reachable.", retry_after=2)

    async def _seek_opening(self) -> tuple[Opening, list[tuple[str, Frame]]] | None:
        order = Sequencer(attempt=0)
        while page := await self.read_page():
            frames = [(batch.sender, frame) for batch in page for frame in batch.frames]
            for index, (sender, frame) in enumerate(frames):
                if frame.attempt or frame.kind not in (wire.PART, wire.OPEN):
                    continue
                if frame.seq == 0 and sender != order.worker:
                    order = Sequencer(attempt=0)  # the copy before was left unfinished
                if order.judge(sender, frame) is Verdict.NEXT and (data := order.take(sender, frame)) is not None:
                    return wire.decode_opening(data), frames[index + 1 :]
        return None

    async def _page_of_copies(self) -> list[Entry]:
        if self._copy_position is None:
            return []
        page = await self._get(self._copies, self._copy_position + 1)
        self._copy_position = page[-1].position if page else None
        return page

    async def _page_of_journal(self) -> list[Entry]:
        # From the entry that was read last: when that is still there, so is all that came after it.
        connection = self._bus.link.reconnected_at
        if not (page := await self._get(self._subject, max(self._position, 1))):
            return []
        first, last = page[0], page[-1]
        if self._position:
            if (first.position, hash(first.data)) != (self._position, self._fingerprint):
                self.in_doubt = True
                return []
            del page[0]
        self._position, self._fingerprint, self._checked_on = last.position, hash(last.data), connection
        return page

    async def _get(self, subject: str, first: int) -> list[Entry]:
        """From any replica, which may lag. Raises NoReply."""
        link = self._bus.link
        replies: asyncio.Queue[Msg] = asyncio.Queue()
        reply = link.expect(replies.put_nowait)
        ask = {"seq": first, "next_by_subj": subject, "batch": PAGE_ENTRIES, "max_bytes": 2 * wire.MESSAGE_BYTES}
        link.send(f"$JS.API.DIRECT.GET.{subjects.JOURNAL_STREAM}", msgspec.json.encode(ask), reply)
        page: list[Entry] = []
        status = None
        try:
            async with asyncio.timeout(2):
                while (status := status_of(message := await replies.get())) is None:
                    headers = message.headers or {}
                    if int(headers["Nats-Last-Sequence"]) != (page[-1].position if page else 0):
                        break  # a reply was lost on its way
                    page.append(Entry(int(headers["Nats-Sequence"]), message.data))
        except TimeoutError:
            pass
        finally:
            link.forget(reply)
        if len(page) < 2 and status not in _NO_MORE:
            raise NoReply
        return page

    async def _last_position(self, subject: str) -> int:
        try:
            api = f"STREAM.MSG.GET.{subjects.JOURNAL_STREAM}"
            last: int = (await self._bus.jetstream.call(api, {"last_by_subj": subject}))["message"]["seq"]
        except Refused as refusal:
            if refusal.code in (NO_SUCH_MESSAGE, NO_SUCH_STREAM):
                return 0
            raise
        return last
