"""The one HTTP exchange that every provider kind uses."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar, cast

import aiohttp
import msgspec
from yarl import URL

from natterjack_chat.answer import Answer
from natterjack_chat.pace import Pace
from natterjack_chat.providers.direct import DirectPosts
from natterjack_chat.route_options import current_route
from natterjack_chat.watchdog import Watchdog
from natterjack_contracts.errors import Code
from natterjack_protocols.draft import Report
from natterjack_protocols.framing import EventTooLong, JsonLineSplitter
from natterjack_protocols.reading import ErrorInReply, ReplyReader
from natterjack_runtime.clouds.signer import Signer
from natterjack_runtime.process import on_short_stack
from natterjack_runtime.refusals import error_in_reply, refusal
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.upstream import (
    NETWORK_ERRORS,
    Cause,
    HttpReply,
    ProviderFailure,
    broken,
    open_session,
    read_body,
    unreachable,
)

T = TypeVar("T")

LINGER_SECONDS = 1  # for the end of the body after the last event, without which the connection can't be used again
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError, EventTooLong)
_DROPPED = (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError, aiohttp.ClientConnectionResetError)
_PUBLIC_HEADERS = ("Content-Type", "anthropic-version", "anthropic-beta")
_KEY_HEADERS = ("authorization", "api-key", "x-goog-api-key")
_encode = msgspec.json.Encoder().encode


@dataclass(frozen=True)
class Network:
    """What all providers share."""

    limits: ChatSettings
    pooled: aiohttp.ClientSession
    fresh: aiohttp.ClientSession  # makes a new connection for each request

    @cached_property
    def direct(self) -> DirectPosts:
        return DirectPosts(self.pooled)


@asynccontextmanager
async def open_network(limits: ChatSettings) -> AsyncIterator[Network]:
    seconds = limits.connect_seconds
    async with open_session(seconds) as pooled, open_session(seconds, keep_alive=False) as fresh:
        network = Network(limits, pooled, fresh)
        with closing(network.direct):
            yield network


class Frames(Protocol):
    """Takes a cloud's own framing off a stream's events. It runs in a thread."""

    def feed(self, data: bytes) -> list[bytes]: ...


class Http:
    def __init__(
        self, provider: str, settings: ProviderSettings, network: Network, signer: Signer | None = None
    ) -> None:
        self._signer = signer
        self._provider = provider
        self._secrets = settings.secrets
        self._proxy = settings.proxy
        self._network = network
        self._first_token_seconds = settings.first_token_seconds or network.limits.first_token_seconds
        self._silence_seconds = settings.silence_seconds or network.limits.silence_seconds

    async def chat(
        self,
        url: str,
        headers: dict[str, str],
        body: dict[str, Any],
        reader: ReplyReader,
        *,
        stream: bool,
        frames: Frames | None = None,
    ) -> None:
        answer = cast(Answer, reader.answer)
        route, data = current_route(), _encode(body)
        whole_seconds = route.whole_answer_seconds or self._network.limits.whole_answer_seconds
        watchdog = Watchdog((route.first_token_seconds or self._first_token_seconds) if stream else whole_seconds)
        try:
            try:
                async with watchdog:
                    headers = await self._signed(url, headers, data)
                    answer.asked = True
                    async with await self._send(url, headers, data) as response:
                        await self._check(response, headers, answer)
                        reading = self._read(response, reader, watchdog, stream, frames)
                        await (reading if response.content.is_eof() else on_short_stack(reading))
            except NETWORK_ERRORS as error:
                if not reader.whole:
                    raise self._lost(error, watchdog, bool(answer.output)) from None
            if not reader.whole:
                raise broken(self._provider, "stopped before the end of its answer", cause=Cause.BROKEN_STREAM)
            reader.finish()
        except _UNREADABLE:
            raise broken(self._provider, "sent a reply that can't be read") from None
        except ErrorInReply as error:
            raise error_in_reply(error.args[0], self._provider, self._secrets_with(headers)) from None

    async def fetch(self, url: str, headers: dict[str, str], body: dict[str, Any] | None, reply: type[T]) -> T:
        """A GET when there is no body."""
        return (await self.fetch_with_headers(url, headers, body, reply))[0]

    async def fetch_with_headers(
        self, url: str, headers: dict[str, str], body: dict[str, Any] | None, reply: type[T]
    ) -> tuple[T, Mapping[str, str]]:
        route, data = current_route(), None if body is None else _encode(body)
        watchdog = Watchdog(route.whole_answer_seconds or route.first_token_seconds or self._first_token_seconds)
        try:
            async with watchdog:
                headers = await self._signed(url, headers, data)
                async with await self._send(url, headers, data) as response:
                    await self._check(response, headers)
                    whole = await read_body(response, self._provider)
                    return msgspec.json.decode(whole, type=reply, strict=False), response.headers
        except NETWORK_ERRORS as error:
            raise self._lost(error, watchdog, False) from None
        except _UNREADABLE:
            raise broken(self._provider, "sent a reply that can't be read") from None

    async def _signed(self, url: str, headers: dict[str, str], data: bytes | None) -> dict[str, str]:
        """A request with a user's own key is not signed."""
        if self._signer is None or any(name.lower() in _KEY_HEADERS for name in headers):
            return headers
        as_sent = str(URL(url))  # aiohttp quotes a path in its own way, and AWS signs the path
        return headers | await self._signer.sign("GET" if data is None else "POST", as_sent, headers, data or b"")

    async def _send(self, url: str, headers: dict[str, str], data: bytes | None) -> HttpReply:
        method = "GET" if data is None else "POST"
        options: dict[str, Any] = {"data": data, "headers": headers, "allow_redirects": False, "proxy": self._proxy}
        try:
            if data and (reply := await self._network.direct.post(url, headers, data, self._proxy)):
                return reply
            return await self._network.pooled.request(method, url, **options)
        except aiohttp.ClientConnectorError:
            raise
        except _DROPPED:
            # The provider had closed this idle connection, and so perhaps every one in the pool.
            return await self._network.fresh.request(method, url, **options)

    async def _check(self, response: HttpReply, headers: dict[str, str], answer: Answer | None = None) -> None:
        if response.status != 200:
            failure = await refusal(response, self._provider, self._secrets_with(headers))
            if answer and failure.report:
                answer.report = Report(answer.protocol, failure.report)
            raise failure

    async def _read(
        self,
        response: HttpReply,
        reader: ReplyReader,
        watchdog: Watchdog,
        stream: bool,
        frames: Frames | None,
    ) -> None:
        answer, read = cast(Answer, reader.answer), response.content.readany
        data = await read()
        if _is_one_document(data, response.headers.get("Content-Type", ""), reader, stream):
            reader.read_whole(data + await read_body(response, self._provider))
            return
        splitter, pace, begun = reader.splitter(), Pace(answer.next_batch, response.content), False
        while data:
            events = await asyncio.to_thread(frames.feed, data) if frames else splitter.feed(data)
            reader.read_events(events)
            if answer.pending:
                if not begun:
                    begun = True
                    watchdog.allow(current_route().silence_seconds or self._silence_seconds)
                if answer.live:
                    watchdog.since = None
                    await answer.flush()
            if reader.over:
                if not response.content.is_eof():
                    watchdog.allow(LINGER_SECONDS)
                    while await read():
                        pass
                return
            if begun:
                watchdog.since = now = watchdog.now()
                if batch := pace.after(len(events), now):
                    await batch
            data = await read()
        reader.read_events(splitter.finish())

    def _lost(self, error: BaseException, watchdog: Watchdog, begun: bool) -> ProviderFailure:
        if not watchdog.expired:
            return unreachable(self._provider, error)
        what = "was silent for" if begun else "gave no output within"
        return ProviderFailure(Code.TIMEOUT, f"Provider '{self._provider}' {what} {watchdog.seconds:g} seconds.")

    def _secrets_with(self, headers: dict[str, str]) -> Sequence[str]:
        """A user's own credential is only in the request's headers."""
        values = (value for name, value in headers.items() if name not in _PUBLIC_HEADERS)
        return [*self._secrets, *(word for value in values for word in value.split() if len(word) > len("Bearer"))]


def _is_one_document(start: bytes, label: str, reader: ReplyReader, stream: bool) -> bool:
    """Some servers ignore `stream`, and some mislabel their streams."""
    if reader.splitter is JsonLineSplitter:
        return not stream and "ndjson" not in label
    if first := start[:64].lstrip()[:1]:
        return first in b"{["
    return "event-stream" not in label
