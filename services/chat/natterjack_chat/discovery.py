"""Keeps the providers' own model lists in the catalog. A list that can't be fetched stays as it was."""

import asyncio
import contextlib
import re
import time
from collections.abc import Callable

from natterjack_chat.catalog import Catalog
from natterjack_chat.providers.base import Listed, Provider
from natterjack_runtime.logs import log
from natterjack_runtime.provider_health import PROVIDERS
from natterjack_runtime.upstream import ProviderFailure

MAX_PER_PROVIDER = 1000
MAX_NAME_LENGTH = 120
FIRST_RETRY_SECONDS = 2
LONGEST_RETRY_SECONDS = 60
START_WAIT_SECONDS = 3
# With no model configured the first listed one is the default, so a maker's everyday model goes first.
_EVERYDAY = re.compile(r"gpt-[\d.]+o?-mini|claude-sonnet-[\d-]+|gemini-flash-latest")


class Discovery:
    def __init__(self, catalog: Catalog, seconds: float, on_change: Callable[[], None]) -> None:
        self._catalog = catalog
        self._seconds = seconds
        self._on_change = on_change
        self._tried = {
            provider: asyncio.Event() for provider in catalog.providers.values() if provider.settings.discover
        }

    async def run(self) -> None:
        await asyncio.gather(*map(self._follow, self._tried))

    async def first_lists(self) -> None:
        """Waits a little for them."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(START_WAIT_SECONDS):
                for tried in self._tried.values():
                    await tried.wait()

    async def _follow(self, provider: Provider) -> None:
        known: list[Listed] = []
        failures, last_reason = 0, ""
        while True:
            pause = self._seconds
            try:
                if (listed := usable(await provider.list_models())) != known:
                    await self._catalog.set_listed(provider, listed)
                    known = listed
                    self._on_change()
                failures, last_reason = 0, ""
                PROVIDERS.listed(provider.name)
            except ProviderFailure as failure:
                if failure.provider_status in (404, 405):  # it is up, and has no list
                    PROVIDERS.listed(provider.name)
                elif failure.reason != last_reason:  # only once, as a key may be good for models and not for the list
                    _report(provider, failure)
                last_reason = failure.reason
                if failure.transient or failure.provider_status is None:
                    pause = min(FIRST_RETRY_SECONDS << min(failures, 10), LONGEST_RETRY_SECONDS, pause)
                failures += 1
            self._tried[provider].set()
            await _rest(provider, pause)


def _report(provider: Provider, failure: ProviderFailure) -> None:
    PROVIDERS.not_listed(provider.name, failure)
    cause, status = failure.cause.value, failure.provider_status
    log.warning("models.unlisted", provider=provider.name, status=status, cause=cause, reason=failure.reason)


async def _rest(provider: Provider, seconds: float) -> None:
    """Ends early for a failing provider, so that its recovery shows even when nobody sends it a request."""
    until = time.monotonic() + seconds
    while (left := until - time.monotonic()) > 0:
        await asyncio.sleep(min(left, LONGEST_RETRY_SECONDS))
        if PROVIDERS.could_recover_by_listing(provider.name):
            return


def usable(listed: list[Listed]) -> list[Listed]:
    named = [model for model in listed if 0 < len(model.name.encode()) <= MAX_NAME_LENGTH and model.name.isprintable()]
    return sorted(named, key=lambda model: not _EVERYDAY.fullmatch(model.name))[:MAX_PER_PROVIDER]
