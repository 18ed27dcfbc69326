"""What a run needs of the client that holds it."""

from typing import Any, Protocol

from natterjack_bus.bus import Bus
from natterjack_bus.fleet import Fleet
from natterjack_bus.queues import Queues


class Holder(Protocol):
    bus: Bus
    fleet: Fleet
    queues: Queues
    runs: dict[str, Any]  # by job id
    followers: dict[str, list[Any]]  # the readers of each resumable job

    def unfollow(self, run: Any) -> None: ...
