"""How each provider last treated this process. One that failed is failing until it next answers."""

from collections.abc import Iterable

from natterjack_contracts.catalog import ProviderHealth
from natterjack_contracts.usage import Try
from natterjack_runtime.logs import log
from natterjack_runtime.metrics import Counter
from natterjack_runtime.tries import MAX_TRIES, failed_tries
from natterjack_runtime.upstream import Cause, ProviderFailure

FAILURES = Counter("provider_failures", "Attempts that a provider failed.", "provider", "code")
# Any reply shows that these are over. For the others, only an answer from a model does.
_NOT_REACHED = (Cause.DNS, Cause.REFUSED, Cause.UNREACHABLE, Cause.CERTIFICATE, Cause.TLS, Cause.CONNECT_TIMEOUT)


class ProviderStates:
    def __init__(self) -> None:
        self._states: dict[str, ProviderHealth] = {}
        self._ends_with_a_list: set[str] = set()

    def reports(self) -> Iterable[ProviderHealth]:
        return self._states.values()

    def of(self, provider: str) -> ProviderHealth:
        return self._states.get(provider) or ProviderHealth(provider, True)

    def answered(self, provider: str) -> None:
        if (state := self._states.get(provider)) and state.cause:
            self._states[provider] = ProviderHealth(provider, True)
            self._ends_with_a_list.discard(provider)

    def failed(self, provider: str, route: str, failure: ProviderFailure) -> None:
        self._states[provider] = ProviderHealth(provider, False, f"{route} failed: {failure.reason}", failure.cause)
        if failure.cause in _NOT_REACHED:
            self._ends_with_a_list.add(provider)
        else:
            self._ends_with_a_list.discard(provider)

    def listed(self, provider: str) -> None:
        if provider in self._ends_with_a_list:
            self.answered(provider)

    def not_listed(self, provider: str, failure: ProviderFailure) -> None:
        """A server may have a faulty list and working models, so only some causes make it unhealthy."""
        if self.of(provider).healthy or provider in self._ends_with_a_list:
            healthy = failure.cause not in (*_NOT_REACHED, Cause.CREDENTIALS)
            detail = f"its models can't be listed: {failure.reason}"
            self._states[provider] = ProviderHealth(provider, healthy, detail, failure.cause)
            self._ends_with_a_list.add(provider)

    def could_recover_by_listing(self, provider: str) -> bool:
        return provider in self._ends_with_a_list and not self.of(provider).healthy


PROVIDERS = ProviderStates()


def note_try(route: str, failure: ProviderFailure) -> None:
    """For the request log. `log_failure` does it too."""
    if len(tries := failed_tries.get([])) < MAX_TRIES:
        tries.append(Try(route, failure.provider_status, failure.cause.value))


def log_failure(provider: str, model: str, route: str, failure: ProviderFailure) -> None:
    note_try(route, failure)
    FAILURES.add(1, provider, failure.problem.code)
    log.warning(
        "route.failed",
        model=model,
        route=route,
        code=failure.problem.code,
        status=failure.provider_status,
        cause=failure.cause.value,
        reason=failure.reason,
    )
