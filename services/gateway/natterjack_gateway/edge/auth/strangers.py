"""Memory for messages that must arrive whole before their sender is known, such as one that holds its own token."""

from collections.abc import Callable, Hashable

from natterjack_contracts.errors import Code, Failure

SMALL_BODY = 64 * 1024  # the most that a stranger may send anywhere else
BODIES_AT_ONCE = 4


class Backlog:
    """All strangers share room for a few of the largest bodies.

    When it is full the oldest message gives way, so that nobody can keep others out by sending one and never ending it.
    """

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[int, Callable[[Failure], None]]] = {}
        self._bytes = 0

    def hold(self, sender: Hashable, size: int, body_limit: int, evict: Callable[[Failure], None]) -> None:
        """`size` is all that has come from `sender` so far. `evict` must free it."""
        if size <= SMALL_BODY:
            return
        self._bytes += size - (self._held[sender][0] if sender in self._held else 0)
        self._held[sender] = size, evict
        while self._bytes > (room := BODIES_AT_ONCE * body_limit):
            oldest, (_, give_way) = next(iter(self._held.items()))
            self.release(oldest)
            message = f"More than {room >> 20} MB is arriving from callers who are not known yet. Try again."
            give_way(Failure(Code.OVERLOADED, message, retry_after=2))

    def release(self, sender: Hashable) -> None:
        if held := self._held.pop(sender, None):
            self._bytes -= held[0]


backlog = Backlog()
