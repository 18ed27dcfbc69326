"""Resumable jobs. Frames go to a memory stream, and every reader, on any gateway, folds the same entries in the same
order. A reader that sees the worker die writes its decision there too, so all readers agree on it.
"""

import contextlib
from typing import Any

import msgspec

from natterjack_bus import wire
from natterjack_bus.connection import Msg
from natterjack_bus.holder import Holder
from natterjack_bus.link import NoReply
from natterjack_bus.resumable.journal_copies import write_copy
from natterjack_bus.resumable.journal_stream import JournalReader, append
from natterjack_bus.resumable.transcript import Transcript
from natterjack_bus.run import Run
from natterjack_bus.wire import Ending, Frame, Opening, Resend, encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.jobs import EventT, Operation, ResultT
from natterjack_runtime.logs import log
from natterjack_runtime.process import spawn

TRANSCRIPT_BYTES = 1024 * 1024  # a longer answer is not kept for writing again


class JournalRun(Run[EventT, ResultT]):
    """Closing it leaves the job running, and this process goes on looking after the job. `cancel` stops it."""

    def __init__(
        self, client: Holder, operation: Operation[Any, EventT, ResultT], opening: Opening, reader: JournalReader
    ) -> None:
        job = msgspec.structs.replace(opening.job, client=client.bus.link.node)
        super().__init__(client, operation, job, opening.job.payload or b"")
        self.note = opening.note
        self._reader = reader
        self._closed = False
        self._interrupted = False
        self._paging = False
        self._echoed_bytes = 0
        self._transcript = Transcript(opening, TRANSCRIPT_BYTES)
        self._may_lack_frames = False
        self._gap_at: tuple[int, int] | None = None

    @property
    def ended_for_all(self) -> bool:
        return self.ending is not None and not self._interrupted

    @property
    def caught_up(self) -> bool:
        return not self._reader.behind and not self._inbox

    async def so_far(self) -> list[EventT]:
        """The events that the journal holds now, with no wait for more. `ending` says whether that was all."""
        with contextlib.suppress(NoReply):
            await self._reader.ask_leader()
        events = self._read_inbox()
        while self.ending is None and not self.caught_up:
            await self._catch_up()
            events += self._read_inbox()
        return events

    async def cancel(self) -> None:
        """Stops the job for every reader, unless it has ended. Gives nothing: `ending` says which came first."""
        await self.so_far()
        if self.ending is None:
            await self._fail(Failure(Code.CANCELLED, "The answer was cancelled."))
            await self.so_far()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        others = any(run is not self for run in self._client.followers.get(self.id, ()))
        if self.ending is None and (self.when_over or not others):
            spawn(self._keep())
        else:
            self._release()
            spawn(self._conclude())

    def interrupt(self, failure: Failure) -> None:
        """Ends only this reading of the job."""
        if self.ending is None:
            self.ending, self.when_over, self._interrupted = Ending(problem=failure.problem), None, True
            self.wake()

    def deliver(self, sender: str, frame: Frame) -> None:
        self._transcript.add(sender, frame)
        super().deliver(sender, frame)

    def on_echo(self, message: Msg) -> None:
        self._echoed_bytes = (self._echoed_bytes if self._inbox else 0) + len(message.data) + wire.FRAME_OVERHEAD
        if self._paging or self._echoed_bytes > wire.WINDOW_BYTES:
            self._reader.behind = True  # a slow reader reads pages when it is ready
        elif batch := self._reader.accept_echo(message):
            self._deliver_all(batch)
        self.wake()

    def _deliver_all(self, batch: wire.Batch) -> None:
        for frame in batch.frames:
            self.deliver(batch.sender, frame)

    async def _keep(self) -> None:
        with contextlib.suppress(Failure):
            await self.result()

    async def _catch_up(self) -> None:
        self._paging = True
        try:
            for batch in await self._reader.read_page():
                self._deliver_all(batch)
        finally:
            self._paging = False

    async def _advance(self) -> None:
        if self._reader.in_doubt:
            await self._mend_journal()
        else:
            await (self._catch_up() if self._reader.behind else super()._advance())

    async def _mend_journal(self) -> None:
        """A false alarm costs only a copy, since what is read twice counts once."""
        try:
            if not await self._reader.has_expired():
                log.warning("job.journal_written_again", job=self.id)
                await write_copy(self._client.bus, self.id, self._transcript)
                self._may_lack_frames = True
            elif not await self._reader.has_copy() and self.ending is None:
                self._lose_answer()
            self._reader.start_over()
        except NoReply:
            self._reader.in_doubt = False  # the silence raises it again
        except Failure as failure:
            self.interrupt(failure)

    def _on_marker(self, sender: str, frame: Frame) -> None:
        if frame.kind == wire.ABORT:
            self._end_early(wire.decode_problem(frame.data))
        elif frame.kind == wire.RETRY:
            # The first marker for an attempt counts, and its writer submits the attempt.
            if frame.attempt > self._order.attempt and self._begin_attempt(frame.attempt) and frame.data == self._mark:
                self.submission.send()
        else:
            super()._on_marker(sender, frame)

    @property
    def _mark(self) -> bytes:
        return f"{self._link.node}.{id(self)}".encode()

    def _on_gap(self, sender: str) -> None:
        # A worker writes in order, so the stream has lost entries. The silence that follows asks for them.
        self._may_lack_frames, self._gap_at = True, (self._order.attempt, self._order.seq)

    def _ask_again(self, worker: str) -> None:
        order = self._order
        resend = Resend(self.id, order.attempt, order.seq, self._link.node, True, self._may_lack_frames)
        self._link.send(subjects.control(worker), encode(resend))

    def _give_credit(self) -> None:
        """The journal's acknowledgements are the worker's credit."""

    async def _look_into_silence(self) -> None:
        with contextlib.suppress(NoReply):
            self._reader.in_doubt = not await self._reader.ask_leader()
        if self.ending is None and self.caught_up and not self._reader.in_doubt:
            await super()._look_into_silence()

    async def _replace_worker(self) -> None:
        if self._gap_at == (self._order.attempt, self._order.seq):
            self._lose_answer()  # it went on past what we have, and some client may have seen that
        else:
            await self._write_marker(Frame(self.id, self._order.attempt + 1, 0, wire.RETRY, self._mark))

    async def _fail(self, failure: Failure) -> None:
        self.submission.refusal = None
        await self._write_marker(Frame(self.id, 0, 0, wire.ABORT, encode(failure.problem)))

    async def _write_marker(self, marker: Frame) -> None:
        try:
            await append(self._client.bus, self.id, [marker])
            self._reader.behind = True
        except Failure as failure:
            self.interrupt(failure)

    def _release(self) -> None:
        self.submission.close()
        self._client.unfollow(self)
