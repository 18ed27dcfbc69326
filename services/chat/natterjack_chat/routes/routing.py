"""The worker's one retry loop: each route in turn, then again those whose failure may pass."""

import asyncio
import random
import re
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from natterjack_chat.catalog import Route
from natterjack_chat.route_options import CURRENT_ROUTE
from natterjack_chat.routes.affinity import draw
from natterjack_chat.routes.cooldown import Cooldown
from natterjack_contracts.errors import Code, Failure
from natterjack_protocols.options import Unsupported
from natterjack_protocols.overflow import is_overflow
from natterjack_runtime import provider_health
from natterjack_runtime.provider_health import log_failure
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_runtime.upstream import ProviderFailure

T = TypeVar("T")

BACKOFF_SECONDS = 0.2
CLIENT_FAULTS = (400, 413, 415)
FAILURES = provider_health.FAILURES
# A 400 about what this route can do or where it is, which another route may not share.
_ROUTES_LIMIT = re.compile(
    r"model identifier is invalid|invalid model|not a valid model|model.{0,80}(does not|doesn't) (exist|support)|"
    r"on-demand throughput|location is not supported|decommissioned|maximum allowed number of output tokens|"
    r"max_tokens is too large|exceeds the model limit|incompatible with thinking|input is not supported",
    re.I,
)


class Router:
    def __init__(self, limits: ChatSettings) -> None:
        self._limits = limits
        self.cooldown = Cooldown(limits, provider_health.PROVIDERS)
        self._open: Counter[str] = Counter()  # requests, by route

    async def run(
        self,
        routes: Sequence[Route],
        attempt: Callable[[Route], Awaitable[T]],
        *,
        has_sent: Callable[[], bool] = bool,
        own_account: bool = False,
        first: Route | None = None,
        conversation: bytes | None = None,
    ) -> T:
        """What goes wrong with a user's `own_account` says nothing about the route."""
        cooldown = Cooldown(self._limits) if own_account else self.cooldown
        # Each route is queued with the time before which it is not tried, and which retry that is.
        queue = [(0.0, 0, route) for route in self.order(routes, first, conversation)]
        reported: Failure | None = None
        overflow: Failure | None = None  # reported before any other, as it makes an agent shorten its prompt
        while queue:
            due, retry, route = queue.pop(min(range(len(queue)), key=lambda place: queue[place][0]))
            if due:
                await asyncio.sleep(due - time.monotonic())
            if not own_account and self._is_full(route):
                reported = reported or _busy(route)
                if retry < self._limits.retries:
                    queue.append((time.monotonic() + _backoff(retry), retry + 1, route))
                continue
            cooldown.trying(route)
            try:
                result = await self._try(route, attempt)
            except Unsupported as failure:
                reported = reported or failure
            except ProviderFailure as failure:
                if failure.problem.status in CLIENT_FAULTS:
                    provider_health.note_try(route.name, failure)
                    cooldown.answered(route)
                    if has_sent() or not _is_routes_limit(failure):
                        raise
                    if is_overflow(failure.problem):
                        overflow, queue = failure, [entry for entry in queue if _may_be_larger(entry[2], route)]
                    reported = reported or failure
                    continue
                if failure.provider_status == 404 and route.is_clients_choice and not has_sent():
                    # A misspelt name is no outage.
                    provider_health.note_try(route.name, failure)
                    reported = reported or Failure(Code.MODEL_NOT_FOUND, failure.problem.message, param="model")
                    continue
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
        raise overflow or reported

    def order(
        self, routes: Sequence[Route], first: Route | None = None, conversation: bytes | None = None
    ) -> Sequence[Route]:
        """`first`, the weighted routes, then the fallbacks, and last any that are cooling down."""
        if len(routes) == 1:
            return routes

        def place(route: Route) -> tuple[bool, bool, float]:
            drawn = float("inf")
            if route.weight:
                drawn = (
                    draw(conversation, route.name, route.weight) if conversation else random.expovariate(route.weight)
                )
            return self.cooldown.is_cooling(route), route is not first, drawn

        return sorted(routes, key=place)

    def _is_full(self, route: Route) -> bool:
        return (most := route.settings.max_concurrent) is not None and self._open[route.name] >= most

    async def _try(self, route: Route, attempt: Callable[[Route], Awaitable[T]]) -> T:
        self._open[route.name] += 1
        before = CURRENT_ROUTE.set(route.settings)
        try:
            return await attempt(route)
        finally:
            self._open[route.name] -= 1
            if not self._open[route.name]:
                del self._open[route.name]
            CURRENT_ROUTE.reset(before)

    def _pause(self, failure: ProviderFailure, retry: int) -> float | None:
        asked = failure.problem.retry_after or 0
        if not failure.transient or retry >= self._limits.retries or asked > self._limits.max_retry_wait_seconds:
            return None
        return asked + _backoff(retry)


def _backoff(retry: int) -> float:
    return min(BACKOFF_SECONDS * (1 << retry), 5) * random.uniform(0.5, 1)


def _busy(route: Route) -> Failure:
    message = f"The route '{route.name}' has {route.settings.max_concurrent} requests open, which is its limit."
    return Failure(Code.RATE_LIMITED, message, retry_after=1)


def _is_routes_limit(failure: Failure) -> bool:
    problem = failure.problem
    return problem.status != 400 or is_overflow(problem) or bool(_ROUTES_LIMIT.search(problem.message))


def _may_be_larger(other: Route, overflowed: Route) -> bool:
    return not (other.context_tokens and overflowed.context_tokens) or other.context_tokens > overflowed.context_tokens
