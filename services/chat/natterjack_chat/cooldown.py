"""Which routes are failing, as this worker has seen them."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from natterjack_chat.catalog import Route
from natterjack_contracts.catalog import ProviderHealth
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_runtime.upstream import ProviderFailure

LONGEST_SECONDS = 300  # whatever Retry-After says


@dataclass(slots=True)
class Trouble:
    provider: str
    failures: int = 0
    until: float = 0
    cause: str = ""


class Cooldown:
    def __init__(self, limits: ChatSettings) -> None:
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

    def failed(self, route: Route, failure: ProviderFailure) -> None:
        trouble = self._troubles.setdefault(route.name, Trouble(route.provider.name))
        trouble.failures += 1
        # Never the failure's message, which may quote a prompt.
        trouble.cause = f"status {failure.provider_status}" if failure.provider_status else failure.problem.code
        seconds = self._limits.cooldown_seconds if trouble.failures >= self._limits.cooldown_failures else 0
        trouble.until = time.monotonic() + max(seconds, min(failure.problem.retry_after or 0, LONGEST_SECONDS))

    def health(self, providers: Iterable[str]) -> Iterator[ProviderHealth]:
        now = time.monotonic()
        cooling = {
            t.provider: f"{route} is cooling down: {t.cause}" for route, t in self._troubles.items() if t.until > now
        }
        return (ProviderHealth(name, name not in cooling, cooling.get(name, "")) for name in providers)
