"""What the three clouds' credentials have in common. Their libraries block, so they run in threads."""

import asyncio
import importlib.util
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, NamedTuple, TypeVar

from natterjack_contracts.errors import Code
from natterjack_runtime.logs import log
from natterjack_runtime.settings import StartError
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.upstream import Cause, ProviderFailure

T = TypeVar("T")

RENEW_SECONDS = 300  # before a token expires
SPARE_SECONDS = 10  # a token that expires sooner may do so on its way
PAUSE_SECONDS = 5  # between tries to renew a token that still works
_MODULES = {"aws": "botocore", "google": "google.auth", "azure": "azure.identity"}


def require_extra(extra: str, setting: str) -> None:
    try:
        found = importlib.util.find_spec(_MODULES[extra])
    except ModuleNotFoundError:
        found = None
    if found is None:
        raise StartError(f"Wrong setting {setting}: it needs an extra. Run: pip install 'natterjack[{extra}]'")


class Signer(ABC):
    extra: ClassVar[str]
    source: ClassVar[str]  # of the credentials, for errors

    def __init__(self, name: str, settings: ProviderSettings) -> None:
        require_extra(self.extra, f"providers.{name}")
        self.name = name
        self.settings = settings
        # Its own threads, so that a credential service that hangs holds up no other provider.
        self._threads = ThreadPoolExecutor(2, f"{self.extra}-credentials")

    @abstractmethod
    async def sign(self, method: str, url: str, headers: dict[str, str], body: bytes) -> dict[str, str]:
        """The headers to add."""

    def close(self) -> None:
        self._threads.shutdown(wait=False)

    async def _in_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)
        except Exception as error:  # each library has many kinds, and their words may quote a secret
            kind = type(error).__name__
            log.warning("provider.no_credentials", provider=self.name, source=self.source, error=kind)
            message = f"Provider '{self.name}' got no credentials from {self.source} ({kind})."
            failure = ProviderFailure(Code.PROVIDER_ERROR, message)
            failure.known_cause, failure.particulars = Cause.CREDENTIALS, f"{self.source} gave none: {kind}"
            raise failure from None


class Token(NamedTuple):
    headers: dict[str, str]
    expires: float  # seconds since the epoch


class TokenSigner(Signer):
    """One token serves all requests. It is renewed in the background, so that only the first request waits."""

    def __init__(self, name: str, settings: ProviderSettings) -> None:
        super().__init__(name, settings)
        self._headers: dict[str, str] = {}
        self._renew_at = self._use_until = 0.0
        self._renewal: asyncio.Task[None] | None = None

    @abstractmethod
    def fetch(self) -> Token:
        """Blocks."""

    async def sign(self, method: str, url: str, headers: dict[str, str], body: bytes) -> dict[str, str]:
        return await self.token_headers()

    async def token_headers(self) -> dict[str, str]:
        now = time.time()
        if now >= min(self._renew_at, self._use_until):
            if self._renewal is None or self._renewal.done():
                self._renew_at = now + PAUSE_SECONDS
                self._renewal = asyncio.create_task(self._renew())
                self._renewal.add_done_callback(lambda task: task.cancelled() or task.exception())  # it is logged
            if now >= self._use_until:
                await asyncio.shield(self._renewal)
        return self._headers

    async def _renew(self) -> None:
        self._headers, expires = await self._in_thread(self.fetch)
        left = expires - time.time()
        self._renew_at = expires - min(RENEW_SECONDS, left / 2)
        self._use_until = expires - min(SPARE_SECONDS, left / 4)
