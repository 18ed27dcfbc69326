"""Which routes are failing, as this worker has seen them."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from natterjack_chat.catalog import Route
from natterjack_contracts.catalog import ProviderHealth
from natterjack_runtime.provider_health import ProviderStates
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_runtime.upstream import ProviderFailure

LONGEST_SECONDS = 300  # whatever Retry-After says
NO_CREDIT_SECONDS = 60
MOST_TROUBLES = 4096


@dataclass(slots=True)
class Trouble:
    provider: str
    failures: int = 0
    until: float = 0
    cause: str = ""
    reason: str = ""


class Cooldown:
    def __init__(self, limits: ChatSettings, providers: ProviderStates | None = None) -> None:
        self._providers = providers or ProviderStates()
        self._limits = limits
        self._troubles: dict[str, Trouble] = {}

    def is_cooling(self, route: Route) -> bool:
        trouble = self._troubles.get(route.name)
        return trouble is not None and trouble.until > time.monotonic()

    def trying(self, route: Route) -> None:
        """After a cool-down one request tests the route, while the others keep away."""
        if (trouble := self._troubles.get(route.name)) and trouble.failures >= self._limits.cooldown_failures:
            trouble.until = max(trouble.until, time.monotonic() + self._limits.cooldown_seconds)

    def answered(self, route: Route) -> None:
        self._troubles.pop(route.name, None)
        self._providers.answered(route.provider.name)

    def failed(self, route: Route, failure: ProviderFailure) -> None:
        if len(self._troubles) >= MOST_TROUBLES:  # with a pattern, there is no end of routes
            del self._troubles[next(iter(self._troubles))]
        trouble = self._troubles.setdefault(route.name, Trouble(route.provider.name))
        trouble.failures += 1
        trouble.cause, trouble.reason = failure.cause, failure.reason
        self._providers.failed(route.provider.name, route.name, failure)
        seconds = self._limits.cooldown_seconds if trouble.failures >= self._limits.cooldown_failures else 0
        if failure.is_out_of_credit:
            trouble.failures = max(trouble.failures, self._limits.cooldown_failures)
            seconds = max(self._limits.cooldown_seconds, NO_CREDIT_SECONDS)
        trouble.until = time.monotonic() + max(seconds, min(failure.problem.retry_after or 0, LONGEST_SECONDS))

    def health(self, providers: Iterable[str]) -> Iterator[ProviderHealth]:
        """A provider is also unhealthy while one of its routes cools down, though another answers."""
        now = time.monotonic()
        cooling = {
            t.provider: ProviderHealth(t.provider, False, f"{route} is cooling down: {t.reason}", t.cause)
            for route, t in self._troubles.items()
            if t.until > now
        }
        return (cooling.get(name) or self._providers.of(name) for name in providers)
