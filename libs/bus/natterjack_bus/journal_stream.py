"""Writing and reading the memory stream that holds resumable jobs."""

import asyncio
import contextlib

import msgspec
from nats.aio.msg import Msg

from natterjack_bus import wire
from natterjack_bus.bus import Bus
from natterjack_bus.jetstream import NO_SUCH_MESSAGE, NO_SUCH_STREAM, Refused
from natterjack_bus.link import NoReply, status_of
from natterjack_bus.sequencer import Sequencer, Verdict
from natterjack_bus.wire import Frame, Opening
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure, not_found

PAGE_ENTRIES = 500


async def append(bus: Bus, job_id: str, frames: list[Frame], seconds: float = 20) -> None:
    """Tries for as long as a cluster takes to choose a leader. Readers drop what is stored twice."""
    try:
        async with asyncio.timeout(seconds):
            for entry in wire.batches(bus.link.node, frames):
                while True:
                    try:
                        await bus.jetstream.store(subjects.journal(job_id), entry)
                        break
                    except NoReply:
                        with contextlib.suppress(NoReply):
                            await bus.jetstream.ensure_journal()
                        await asyncio.sleep(0.1)
    except TimeoutError:
        raise Failure(Code.UNAVAILABLE, "NATS did not store the resumable answer.", retry_after=2) from None


class JournalReader:
    """One job's entries in order: by pages until it has caught up, then as NATS echoes them."""

    def __init__(self, bus: Bus, job_id: str) -> None:
        self.behind = True
        self._bus = bus
        self._subject = subjects.journal(job_id)
        self._position = 0

    def accept_echo(self, message: Msg) -> wire.Batch | None:
        headers = message.headers or {}
        if int(headers["Nats-Last-Sequence"]) == self._position:
            self._position = int(headers["Nats-Sequence"])
            return wire.decode_batch(message.data)
        self.behind |= int(headers["Nats-Sequence"]) > self._position
        return None

    async def read_page(self) -> list[wire.Batch]:
        link = self._bus.link
        replies: asyncio.Queue[Msg] = asyncio.Queue()
        reply = link.expect(replies.put_nowait)
        ask = {"seq": self._position + 1, "next_by_subj": self._subject, "batch": PAGE_ENTRIES, "max_bytes": 1 << 20}
        link.send(f"$JS.API.DIRECT.GET.{subjects.JOURNAL_STREAM}", msgspec.json.encode(ask), reply)
        self.behind = False
        page: list[wire.Batch] = []
        try:
            async with asyncio.timeout(2):
                while status_of(message := await replies.get()) is None:
                    if (position := int((message.headers or {})["Nats-Sequence"])) > self._position:
                        self._position = position
                        page.append(wire.decode_batch(message.data))
        except TimeoutError:
            pass
        finally:
            link.forget(reply)
        self.behind |= bool(page)
        return page

    async def ask_leader(self) -> bool:
        """Whether the journal still has what we read. Sets `behind` when it has more. Raises NoReply."""
        try:
            api = f"STREAM.MSG.GET.{subjects.JOURNAL_STREAM}"
            last: int = (await self._bus.jetstream.call(api, {"last_by_subj": self._subject}))["message"]["seq"]
        except Refused as refusal:
            if refusal.code in (NO_SUCH_MESSAGE, NO_SUCH_STREAM):
                return False
            raise
        self.behind |= last > self._position
        return last >= self._position

    async def read_opening(self) -> tuple[Opening, list[tuple[str, Frame]]]:
        """The job, and the frames that were read past it."""
        order = Sequencer(attempt=0)
        for _ in range(40):
            while page := await self.read_page():
                frames = [(batch.sender, frame) for batch in page for frame in batch.frames]
                for index, (sender, frame) in enumerate(frames):
                    verdict = order.judge(sender, frame)
                    if verdict is Verdict.NEXT and (data := order.take(sender, frame)) is not None:
                        return wire.decode_opening(data), frames[index + 1 :]
                    if verdict in (Verdict.GAP, Verdict.STALE):
                        raise not_found("Stream")  # its start has expired
            with contextlib.suppress(NoReply):
                if not await self.ask_leader():
                    raise not_found("Stream")
            if not self._bus.link.connected:
                break
            await asyncio.sleep(0.1)
        raise Failure(Code.UNAVAILABLE, "NATS is not reachable.", retry_after=2)
