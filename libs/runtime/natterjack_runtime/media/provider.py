"""A configured provider, and the one HTTP exchange with it."""

import asyncio
import re
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import aiohttp
import msgspec

from natterjack_contracts.errors import Code
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.upstream import NETWORK_ERRORS, broken, read_body, refusal, unreachable

T = TypeVar("T")


class _Dialect(NamedTuple):
    address: str
    key_header: str
    key_prefix: str


_DIALECTS = {
    "openai": _Dialect("https://api.openai.com/v1", "Authorization", "Bearer "),
    "gemini": _Dialect("https://generativelanguage.googleapis.com", "x-goog-api-key", ""),
    "fal": _Dialect("https://queue.fal.run", "Authorization", "Key "),
    "sdapi": _Dialect("http://127.0.0.1:7860", "Authorization", "Bearer "),
}


class Reply(NamedTuple):
    body: bytes
    content_type: str


@dataclass(frozen=True)
class Provider:
    name: str
    settings: ProviderSettings
    session: aiohttp.ClientSession
    seconds: float  # for one exchange

    @property
    def address(self) -> str:
        address = (self.settings.base_url or _DIALECTS[self.settings.kind].address).rstrip("/")
        if self.settings.kind == "gemini" and not re.search(r"/v\d\w*$", address):
            return f"{address}/v1beta"
        return address

    async def exchange(self, method: str, path: str, body: dict[str, Any] | aiohttp.FormData | None = None) -> Reply:
        """Raises a ProviderFailure for anything but a whole 2xx reply."""
        headers = self._credentials() | self.settings.headers
        data = msgspec.json.encode(body) if isinstance(body, dict) else body
        if isinstance(body, dict):
            headers["Content-Type"] = "application/json"
        try:
            async with (
                asyncio.timeout(self.seconds) as patience,
                self.session.request(
                    method, self.address + path, data=data, headers=headers, allow_redirects=False
                ) as response,
            ):
                if not 200 <= response.status < 300:
                    raise await refusal(response, self.name, [self.settings.api_key, *self.settings.headers.values()])
                return Reply(await read_body(response, self.name), response.headers.get("Content-Type", ""))
        except NETWORK_ERRORS as error:
            if patience.expired():
                raise broken(self.name, f"did not answer in {self.seconds:g} s", Code.TIMEOUT) from None
            raise unreachable(self.name, error) from None

    async def ask(
        self, method: str, path: str, shape: type[T], body: dict[str, Any] | aiohttp.FormData | None = None
    ) -> T:
        reply = await self.exchange(method, path, body)
        try:
            return msgspec.json.decode(reply.body, type=shape, strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise broken(self.name, "sent a reply that can't be read") from None

    def _credentials(self) -> dict[str, str]:
        key, dialect = self.settings.api_key, _DIALECTS[self.settings.kind]
        if not key:
            return {}
        if self.settings.kind == "sdapi" and ":" in key:  # as given to its --api-auth
            return {"Authorization": aiohttp.encode_basic_auth(*key.split(":", 1))}
        return {dialect.key_header: dialect.key_prefix + key}
