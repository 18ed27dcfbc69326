"""The one HTTP exchange that every provider kind uses."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import aiohttp
import msgspec

from natterjack_chat.answer import Answer
from natterjack_chat.pace import Pace
from natterjack_chat.watchdog import Watchdog
from natterjack_contracts.errors import Code
from natterjack_protocols.draft import Report
from natterjack_protocols.framing import EventTooLong, JsonLineSplitter
from natterjack_protocols.reading import ErrorInReply, ReplyReader
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.upstream import (
    NETWORK_ERRORS,
    Cause,
    ProviderFailure,
    broken,
    error_in_reply,
    open_session,
    read_body,
    refusal,
    unreachable,
)

T = TypeVar("T")

LINGER_SECONDS = 1  # for the end of the body after the last event, without which the connection can't be used again
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError, EventTooLong)
_DROPPED = (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError, aiohttp.ClientConnectionResetError)
_PUBLIC_HEADERS = ("Content-Type", "anthropic-version", "anthropic-beta")
_encode = msgspec.json.Encoder().encode


@dataclass(frozen=True)
class Network:
    """What all providers share."""

    limits: ChatSettings
    pooled: aiohttp.ClientSession
    fresh: aiohttp.ClientSession  # makes a new connection for each request


@asynccontextmanager
async def open_network(limits: ChatSettings) -> AsyncIterator[Network]:
    seconds = limits.connect_seconds
    async with open_session(seconds) as pooled, open_session(seconds, keep_alive=False) as fresh:
        yield Network(limits, pooled, fresh)


class Http:
    def __init__(self, provider: str, settings: ProviderSettings, network: Network) -> None:
        self._provider = provider
        self._secrets = settings.secrets
        self._proxy = settings.proxy
        self._network = network
        self._first_token_seconds = settings.first_token_seconds or network.limits.first_token_seconds
        self._silence_seconds = settings.silence_seconds or network.limits.silence_seconds

    async def chat(
        self, url: str, headers: dict[str, str], body: dict[str, Any], reader: ReplyReader, *, stream: bool
    ) -> None:
        answer = cast(Answer, reader.answer)
        watchdog = Watchdog(self._first_token_seconds if stream else self._network.limits.whole_answer_seconds)
        answer.asked = True
        try:
            try:
                async with watchdog, await self._send(url, headers, _encode(body)) as response:
                    await self._check(response, headers, answer)
                    await self._read(response, reader, watchdog, stream)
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
        watchdog = Watchdog(self._first_token_seconds)
        try:
            async with watchdog, await self._send(url, headers, None if body is None else _encode(body)) as response:
                await self._check(response, headers)
                return msgspec.json.decode(await read_body(response, self._provider), type=reply, strict=False)
        except NETWORK_ERRORS as error:
            raise self._lost(error, watchdog, False) from None
        except _UNREADABLE:
            raise broken(self._provider, "sent a reply that can't be read") from None

    async def _send(self, url: str, headers: dict[str, str], data: bytes | None) -> aiohttp.ClientResponse:
        method = "GET" if data is None else "POST"
        options: dict[str, Any] = {"data": data, "headers": headers, "allow_redirects": False, "proxy": self._proxy}
        try:
            return await self._network.pooled.request(method, url, **options)
        except aiohttp.ClientConnectorError:
            raise
        except _DROPPED:
            # The provider had closed this idle connection, and so perhaps every one in the pool.
            return await self._network.fresh.request(method, url, **options)

    async def _check(
        self, response: aiohttp.ClientResponse, headers: dict[str, str], answer: Answer | None = None
    ) -> None:
        if response.status != 200:
            failure = await refusal(response, self._provider, self._secrets_with(headers))
            if answer and failure.report:
                answer.report = Report(answer.protocol, failure.report)
            raise failure

    async def _read(
        self, response: aiohttp.ClientResponse, reader: ReplyReader, watchdog: Watchdog, stream: bool
    ) -> None:
        answer, read = cast(Answer, reader.answer), response.content.readany
        data = await read()
        if _is_one_document(data, response.headers.get("Content-Type", ""), reader, stream):
            reader.read_whole(data + await read_body(response, self._provider))
            return
        splitter, pace, begun = reader.splitter(), Pace(answer.next_batch, response.content), False
        while data:
            for event in (events := splitter.feed(data)):
                reader.read_event(event)
            if answer.pending:
                if not begun:
                    begun = True
                    watchdog.allow(self._silence_seconds)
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
        for event in splitter.finish():
            reader.read_event(event)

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
