"""The worker's one retry loop: each route in turn, then again those whose failure may pass."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from natterjack_chat.catalog import Route
from natterjack_chat.cooldown import Cooldown
from natterjack_contracts.errors import Failure
from natterjack_protocols.options import Unsupported
from natterjack_runtime import provider_health
from natterjack_runtime.provider_health import log_failure
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_runtime.upstream import ProviderFailure

T = TypeVar("T")

BACKOFF_SECONDS = 0.2
CLIENT_FAULTS = (400, 413, 415)
FAILURES = provider_health.FAILURES


class Router:
    def __init__(self, limits: ChatSettings) -> None:
        self._limits = limits
        self.cooldown = Cooldown(limits, provider_health.PROVIDERS)

    async def run(
        self,
        routes: Sequence[Route],
        attempt: Callable[[Route], Awaitable[T]],
        *,
        has_sent: Callable[[], bool] = bool,
        own_account: bool = False,
        first: Route | None = None,
    ) -> T:
        """What goes wrong with a user's `own_account` says nothing about the route."""
        cooldown = Cooldown(self._limits) if own_account else self.cooldown
        queue = [(0.0, 0, route) for route in self.order(routes, first)]  # not before when, and which retry
        reported: Failure | None = None
        while queue:
            due, retry, route = queue.pop(min(range(len(queue)), key=lambda place: queue[place][0]))
            if due:
                await asyncio.sleep(due - time.monotonic())
            cooldown.trying(route)
            try:
                result = await attempt(route)
            except Unsupported as failure:
                reported = reported or failure
            except ProviderFailure as failure:
                if failure.problem.status in CLIENT_FAULTS:
                    cooldown.answered(route)
                    raise
                log_failure(route.provider.name, route.serves, route.name, failure)
                cooldown.failed(route, failure)
                if has_sent():
                    raise
                reported = failure
                if (pause := self._pause(failure, retry)) is not None:
                    queue.append((time.monotonic() + pause, retry + 1, route))
            else:
                cooldown.answered(route)
                return result
        assert reported is not None
        raise reported

    def order(self, routes: Sequence[Route], first: Route | None = None) -> Sequence[Route]:
        """`first`, the weighted routes at random, then the fallbacks, and last any that are cooling down."""
        if len(routes) == 1:
            return routes

        def place(route: Route) -> tuple[bool, bool, float]:
            drawn = random.expovariate(route.weight) if route.weight else float("inf")
            return self.cooldown.is_cooling(route), route is not first, drawn

        return sorted(routes, key=place)

    def _pause(self, failure: ProviderFailure, retry: int) -> float | None:
        asked = failure.problem.retry_after or 0
        if not failure.transient or retry >= self._limits.retries or asked > self._limits.max_retry_wait_seconds:
            return None
        return asked + min(BACKOFF_SECONDS * (1 << retry), 5) * random.uniform(0.5, 1)
