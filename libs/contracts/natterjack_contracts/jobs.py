"""How a kind of job is declared."""

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

from msgspec.msgpack import Decoder

RequestT = TypeVar("RequestT")
EventT = TypeVar("EventT")
ResultT = TypeVar("ResultT")


class Progress(Protocol):
    """Follows a job's events, to say how another worker could finish it."""

    def note(self, event: Any) -> None: ...

    def remainder(self, request: Any) -> Any | None:
        """The request for what is left, or None when running it would repeat or lose output."""


class AllOrNothing:
    """A job can be run again until its first event."""

    def __init__(self) -> None:
        self._begun = False

    def note(self, event: Any) -> None:
        self._begun = True

    def remainder(self, request: Any) -> Any | None:
        return None if self._begun else request


class Operation(Generic[RequestT, EventT, ResultT]):
    """A request, the events that it streams, and its result. `worker` names the queue."""

    def __init__(
        self,
        worker: str,
        name: str,
        *,
        request: type[RequestT],
        result: type[ResultT],
        event: Any = None,
        deadline_seconds: float = 600,
        queue_seconds: float = 30,
        metered: bool = True,
        progress: Callable[[], Progress] = AllOrNothing,
    ) -> None:
        self.worker = worker
        self.name = f"{worker}.{name}"
        self.deadline_seconds = deadline_seconds
        self.queue_seconds = queue_seconds
        self.metered = metered
        self.progress = progress
        self.requests: Decoder[RequestT] = Decoder(request)
        self.events: Decoder[EventT] = Decoder(event)
        self.results: Decoder[ResultT] = Decoder(result)
