"""POSTs to a provider with no proxy in between, for much less CPU than aiohttp's session takes.

aiohttp still makes each connection, and llhttp parses the replies. Failures are raised as aiohttp's own errors.
"""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple, cast

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

from natterjack_chat.providers.direct.reply import Reply
from natterjack_runtime.proxies import proxy_for
from natterjack_runtime.upstream import pause_with_the_reader

IDLE_SECONDS = 4  # less than the five after which many servers close a connection
_DEFAULT_HEADERS = {"Accept": "*/*", "Accept-Encoding": "gzip", "User-Agent": "natterjack"}


class _Line(asyncio.Protocol):
    """One connection, taken over from aiohttp."""

    def __init__(self, connection: Connection, keep: Callable[["_Line"], None]) -> None:
        self.transport = cast(asyncio.Transport, connection.transport)
        self._replaced = self.transport.get_protocol()
        self.transport.set_protocol(self)
        pause_with_the_reader(connection)
        self.reply: Reply | None = None
        self.idle_until = 0.0
        self._connection = connection
        self._keep = keep

    def data_received(self, data: bytes) -> None:
        if self.reply:
            self.reply.feed(data)
        else:
            self.close()

    def connection_lost(self, exc: Exception | None) -> None:
        if self.reply:
            self.reply.lose(exc)
        self._replaced.connection_lost(None)  # a session that is closing waits for this
        self._connection.close()

    def release(self, is_reusable: bool) -> None:
        self.reply = None
        if not is_reusable or self.transport.is_closing() or self.transport.get_write_buffer_size():
            self.close()
        else:
            self._keep(self)

    def close(self) -> None:
        self.transport.abort()
        self._connection.close()


class _Target(NamedTuple):
    url: URL
    origin: str
    first_line: str
    headers: dict[str, str]  # whole lines, by their names in lower case


class DirectPosts:
    def __init__(self, session: aiohttp.ClientSession) -> None:
        self._session = session
        self._loop = asyncio.get_running_loop()
        self._idle: defaultdict[str, deque[_Line]] = defaultdict(deque)  # by origin, the newest last
        self._sweeper: asyncio.TimerHandle | None = None

    async def post(self, url: str, headers: Mapping[str, str], data: bytes, proxy: str | None) -> Reply | None:
        """None when the request is one for aiohttp's session. Nothing was sent then."""
        if (target := _target(url, proxy)) is None or not "".join([*headers, *headers.values()]).isprintable():
            return None
        lines = target.headers | _lines({**headers, "Content-Length": str(len(data))})
        idle = self._idle[target.origin]
        while idle and idle[-1].transport.is_closing():
            idle.pop()
        line = idle.pop() if idle else await self._connect(target)
        reply = line.reply = Reply(line.transport, line.release)
        try:
            line.transport.writelines(["".join([target.first_line, *lines.values(), "\r\n"]).encode(), data])
            while not reply.status:
                await reply.content.news()
        except BaseException:
            reply.release()
            raise
        return reply

    def close(self) -> None:
        self._sweep(float("inf"))

    async def _connect(self, target: _Target) -> _Line:
        assert self._session.connector
        request = aiohttp.ClientRequest("POST", target.url, loop=self._loop)
        try:
            connection = await self._session.connector.connect(request, [], self._session.timeout)
        except TimeoutError:
            raise aiohttp.ConnectionTimeoutError from None
        if connection.closed:
            connection.close()
            raise aiohttp.ServerDisconnectedError
        return _Line(connection, lambda line: self._keep(target.origin, line))

    def _keep(self, origin: str, line: _Line) -> None:
        line.idle_until = self._loop.time() + IDLE_SECONDS
        self._idle[origin].append(line)
        self._sweeper = self._sweeper or self._loop.call_later(IDLE_SECONDS, self._sweep)

    def _sweep(self, until: float | None = None) -> None:
        """Closes a little early, so that it has to run only twice a second."""
        until = until or self._loop.time() + 0.5
        for idle in self._idle.values():
            while idle and idle[0].idle_until <= until:
                idle.popleft().close()
        if self._sweeper:
            self._sweeper.cancel()
        due = [idle[0].idle_until for idle in self._idle.values() if idle]
        self._sweeper = self._loop.call_at(min(due), self._sweep) if due else None


@lru_cache(1024)
def _target(text: str, proxy: str | None) -> _Target | None:
    url = URL(text)
    if (
        url.scheme not in ("http", "https")
        or not url.host
        or url.raw_user
        or url.raw_password
        or proxy_for(text, proxy)
    ):
        return None
    headers = _lines({"Host": url.host_port_subcomponent or "", **_DEFAULT_HEADERS})
    return _Target(url, str(url.origin()), f"POST {url.raw_path_qs} HTTP/1.1\r\n", headers)


def _lines(headers: Mapping[str, str]) -> dict[str, str]:
    return {name.lower(): f"{name}: {value}\r\n" for name, value in headers.items()}
