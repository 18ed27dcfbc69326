"""What counts in a job's journal: each frame once and in order, with the markers that took effect."""

import math
from collections.abc import Iterator

from natterjack_bus import wire
from natterjack_bus.sequencer import Sequencer, Verdict
from natterjack_bus.wire import Frame, Opening

FRAMES_AN_ENTRY = 100  # a packed frame takes a tenth of the memory of a loose one


class Transcript:
    """Reading its entries, and then the journal from any earlier point, gives what reading the journal alone gave."""

    def __init__(self, opening: Opening, most_bytes: float = math.inf) -> None:
        self._opening = opening
        self._order = Sequencer(opening.job.attempt)
        self._room = most_bytes
        self._ended = False
        self._entries: list[bytes] = []
        self._sender = ""
        self._loose: list[Frame] = []

    def add(self, sender: str, frame: Frame) -> None:
        if self._ended or self._room < 0 or not self._counts(sender, frame):
            return
        self._ended = frame.kind in (wire.END, wire.ABORT)
        if sender != self._sender or len(self._loose) >= FRAMES_AN_ENTRY:
            self._pack()
            self._sender = sender
        self._loose.append(Frame("", frame.attempt, frame.seq, frame.kind, frame.data))  # the subject names the job
        self._room -= len(frame.data)
        if self._room < 0:
            self._entries, self._loose = [], []

    def entries(self, writer: str) -> Iterator[bytes]:
        """None at all once it has outgrown `most_bytes`."""
        self._pack()
        if self._room >= 0:
            entries = list(self._entries)  # frames may be added while these are written
            yield from wire.batches(writer, wire.opening_frames(self._opening))
            yield from entries

    def _counts(self, sender: str, frame: Frame) -> bool:
        if frame.kind == wire.RETRY and frame.attempt > self._order.attempt:
            self._order = Sequencer(frame.attempt)
            return True
        if frame.kind < wire.LOST and self._order.judge(sender, frame) is Verdict.NEXT:
            self._order.take(sender, frame)
            return True
        return frame.kind == wire.ABORT

    def _pack(self) -> None:
        self._entries += wire.batches(self._sender, self._loose)
        self._loose = []
