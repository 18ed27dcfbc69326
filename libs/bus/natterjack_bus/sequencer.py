"""Turns frames that may be repeated, out of date or from a second worker into one job's events, each once."""

from enum import Enum, auto

from natterjack_bus.wire import PART, Frame


class Verdict(Enum):
    NEXT = auto()
    REPEAT = auto()
    GAP = auto()
    STALE = auto()  # an earlier attempt, or a worker that came second


class Sequencer:
    """An attempt belongs to the first worker whose frame 0 arrives."""

    def __init__(self, attempt: int) -> None:
        self.attempt = attempt
        self.worker: str | None = None
        self.seq = 0
        self._parts: list[bytes] = []

    def judge(self, sender: str, frame: Frame) -> Verdict:
        if frame.attempt != self.attempt or (sender != self.worker and self.worker is not None):
            return Verdict.STALE
        if frame.seq == self.seq:
            return Verdict.NEXT
        return Verdict.REPEAT if frame.seq < self.seq else Verdict.GAP

    def take(self, sender: str, frame: Frame) -> bytes | None:
        """Accepts the NEXT frame. Gives its data, joined to any parts before it, or None for a part."""
        self.worker = sender
        self.seq += 1
        if frame.kind == PART:
            self._parts.append(frame.data)
            return None
        if not self._parts:
            return frame.data
        data = b"".join([*self._parts, frame.data])
        self._parts.clear()
        return data
