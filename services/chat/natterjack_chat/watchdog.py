"""Limits on waiting for a provider, with one timer a request and none for a token."""

import asyncio
from types import TracebackType
from typing import Self


class Watchdog:
    """Raises TimeoutError from its block once `seconds` have passed since `since`.

    The reader only assigns `since`: the time when it last heard something, or None while it waits for its own client.
    """

    def __init__(self, seconds: float) -> None:
        self._loop = asyncio.get_running_loop()
        self.now = self._loop.time
        self.seconds = seconds
        self.since: float | None = self.now()
        self.expired = False
        self._timeout = asyncio.timeout(None)

    async def __aenter__(self) -> Self:
        await self._timeout.__aenter__()
        self._timer = self._loop.call_later(self.seconds, self._check)
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._timer.cancel()
        await self._timeout.__aexit__(kind, error, traceback)

    def allow(self, seconds: float) -> None:
        """A new limit, from now."""
        self._timer.cancel()
        self.seconds, self.since = seconds, self.now()
        self._timer = self._loop.call_later(seconds, self._check)

    def _check(self) -> None:
        left = self.seconds if self.since is None else self.since + self.seconds - self.now()
        if left > 0.001:
            self._timer = self._loop.call_later(left, self._check)
        elif not self.expired:
            self.expired = True
            self._timeout.reschedule(0)
