"""A configured provider, and the one HTTP exchange with it."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import aiohttp
import msgspec

from natterjack_contracts.errors import Code
from natterjack_runtime.clouds.azure import azure_url
from natterjack_runtime.clouds.signer import Signer
from natterjack_runtime.media.till import note_usage
from natterjack_runtime.refusals import refusal, usage_report
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.upstream import NETWORK_ERRORS, ProviderFailure, broken, read_body, unreachable

T = TypeVar("T")

_UNKNOWN_FIELD = re.compile(r"unknown|unrecognized|unexpected|extra.(input|forbidden)", re.I)
_USUAL_ADDRESSES = {"fal": "https://queue.fal.run", "sdapi": "http://127.0.0.1:7860"}


class Reply(NamedTuple):
    body: bytes
    content_type: str


@dataclass(frozen=True)
class Provider:
    name: str
    settings: ProviderSettings
    session: aiohttp.ClientSession
    seconds: float  # for one exchange
    signer: Signer | None = None
    deployment: str = ""  # the route's model, which Azure may want in the path

    @property
    def address(self) -> str:
        """With no query, and no slash at its end."""
        address = (self.settings.base_url or _USUAL_ADDRESSES[self.settings.kind]).partition("?")[0].rstrip("/")
        if self.settings.kind == "gemini" and not re.search(r"/v1\w*(/|$)", address):
            return f"{address}/v1beta"
        return address

    async def exchange(self, method: str, path: str, body: dict[str, Any] | aiohttp.FormData | None = None) -> Reply:
        """Raises a ProviderFailure for anything but a whole 2xx reply."""
        url = self.address + path + "".join((self.settings.base_url or "").partition("?")[1:])
        if self.settings.preset == "azure":
            url = azure_url(self.settings, path.removeprefix("/"), self.deployment)
        headers = self._credentials() | self.settings.headers
        if self.signer:
            headers |= await self.signer.sign(method, url, headers, b"")
        data = msgspec.json.encode(body) if isinstance(body, dict) else body
        if isinstance(body, dict):
            headers["Content-Type"] = "application/json"
        try:
            async with (
                asyncio.timeout(self.seconds) as patience,
                self.session.request(
                    method, url, data=data, headers=headers, allow_redirects=False, proxy=self.settings.proxy
                ) as response,
            ):
                if not 200 <= response.status < 300:
                    failure = await refusal(response, self.name, self.settings.secrets)
                    note_usage(failure.report)
                    raise failure
                reply = Reply(await read_body(response, self.name), response.headers.get("Content-Type", ""))
        except NETWORK_ERRORS as error:
            if patience.expired():
                raise broken(self.name, f"did not answer in {self.seconds:g} s", Code.TIMEOUT) from None
            raise unreachable(self.name, error) from None
        note_usage(usage_report(reply.body))
        return reply

    async def ask(
        self, method: str, path: str, shape: type[T], body: dict[str, Any] | aiohttp.FormData | None = None
    ) -> T:
        reply = await self.exchange(method, path, body)
        try:
            return msgspec.json.decode(reply.body, type=shape, strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise broken(self.name, "sent a reply that can't be read") from None

    def _credentials(self) -> dict[str, str]:
        if not (key := self.settings.api_key):
            return {}
        match self.settings.preset or self.settings.kind:
            case "gemini":
                return {"x-goog-api-key": key}
            case "azure":
                return {"api-key": key}
            case "fal":
                return {"Authorization": f"Key {key}"}
            case "sdapi" if ":" in key:  # as given to its --api-auth
                return {"Authorization": aiohttp.encode_basic_auth(*key.split(":", 1))}
        return {"Authorization": f"Bearer {key}"}


async def with_extras(extra: dict[str, Any] | None, post: Callable[[dict[str, Any]], Awaitable[T]]) -> T:
    """Passes on a client's fields that we don't know, less those that the provider says it does not know either."""
    extra = extra or {}
    while True:
        try:
            return await post(extra)
        except ProviderFailure as failure:
            said = f"{failure.problem.param} {failure.problem.message.partition(': ')[2]}"
            words = set(re.findall(r"\w+", said))
            kept = {name: value for name, value in extra.items() if name.removesuffix("[]") not in words}
            if failure.problem.status != 400 or kept == extra or not _UNKNOWN_FIELD.search(said):
                raise
            extra = kept
