"""How a chat's events become a client's stream."""

from typing import ClassVar

import msgspec

from natterjack_contracts.chat import ChatEvent, ChatResult
from natterjack_contracts.errors import Problem

EVENT_STREAM = "text/event-stream"
PING = b": ping\n\n"


class Renderer(msgspec.Struct, kw_only=True):
    """One API's view of the event stream. Each method gives whole frames, such as server-sent events.

    Another gateway rebuilds it from its fields to resume a stream, so the same events must give the same frames.
    """

    media_type: ClassVar[str] = EVENT_STREAM
    keep_alive: ClassVar[bytes] = PING

    # Set before the first frame.
    job_id: str = ""
    model: str = ""
    created: int = 0

    def start(self) -> list[bytes]:
        return []

    def event(self, event: ChatEvent) -> list[bytes]:
        raise NotImplementedError

    def finish(self, result: ChatResult) -> list[bytes]:
        raise NotImplementedError

    def fail(self, problem: Problem) -> list[bytes]:
        raise NotImplementedError

    def interrupt(self, problem: Problem) -> list[bytes]:
        """This reading of a resumable answer ends, but the answer goes on."""
        return self.fail(problem)
