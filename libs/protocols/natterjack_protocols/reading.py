"""What every reader of a provider's reply has in common."""

from abc import ABC, abstractmethod
from typing import ClassVar

from natterjack_protocols.draft import Draft
from natterjack_protocols.framing import EventSplitter, JsonLineSplitter, encode_json


class ErrorInReply(Exception):
    """Holds the JSON of an error that came inside a 200."""

    @classmethod
    def saying(cls, message: str) -> "ErrorInReply":
        return cls(encode_json({"message": message}))


class ReplyReader(ABC):
    """Turns one reply into a Draft's events. It does no I/O."""

    splitter: ClassVar[type[EventSplitter | JsonLineSplitter]] = EventSplitter

    def __init__(self, answer: Draft) -> None:
        self.answer = answer
        self.whole = False  # the provider has said why the answer ends
        self.over = False  # and has nothing more to send, not even usage

    @abstractmethod
    def read_event(self, data: bytes) -> None: ...

    def read_events(self, events: list[bytes]) -> None:
        for data in events:
            self.read_event(data)

    def read_whole(self, body: bytes) -> None:
        self.read_event(body)

    def finish(self) -> None:  # noqa: B027 (optional)
        """Lets go of anything held back, once the answer is whole."""
