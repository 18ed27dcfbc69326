"""NATS's client protocol on one socket. A message goes straight to its listener, with no task or queue between."""

import asyncio
import ssl
from collections import deque
from collections.abc import Callable
from typing import Any, TypeAlias, cast
from urllib.parse import SplitResult

import msgspec

from natterjack_runtime.logs import log

DEFAULT_PORT = 4222
MAX_LINE_BYTES = 1 << 20
JOINED_BYTES = 16 * 1024  # a larger payload is written from where it is


class Msg(msgspec.Struct, gc=False):
    subject: str
    reply: str
    data: bytes
    headers: dict[str, str] | None = None


Listener: TypeAlias = Callable[[Msg], None]


class Rejected(ConnectionError):
    """The server ended the connection, or is not one that we can talk to."""


class Connection(asyncio.Protocol):
    """All that is sent in one turn of the event loop goes out in one write."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self._on_error = on_error
        self._transport: asyncio.Transport | None = None
        self._greeting: asyncio.Future[dict[str, Any] | None] = self._loop.create_future()
        self._max_payload = 0
        self._listeners: dict[bytes, Listener] = {}
        self._subscriptions_made = 0
        self._pongs: deque[asyncio.Future[bool]] = deque()
        self._outgoing: list[bytes] = []
        self._unread: list[bytes] = []
        self._lacking = 0  # bytes, until the unread message is whole

    async def open(self, url: SplitResult, tls: ssl.SSLContext | None, name: str) -> bool:
        """False when it was closed on the way, and `on_error` has been told why."""
        is_websocket = url.scheme in ("ws", "wss")
        if is_websocket:
            from natterjack_bus.websocket import open_websocket  # few need it, and it is slow to load

            await open_websocket(url, tls, self)
        else:
            await self._loop.create_connection(lambda: self, url.hostname or "", url.port or DEFAULT_PORT)
        if (info := await self._greeting) is None:
            return False
        if not is_websocket and (tls or url.scheme == "tls" or info.get("tls_required")):
            if not (info.get("tls_required") or info.get("tls_available")):
                raise Rejected("the server does not offer TLS")
            assert self._transport
            context = tls or ssl.create_default_context()
            self._transport = await self._loop.start_tls(self._transport, self, context, server_hostname=url.hostname)
        options = {"name": name, "protocol": 1, "verbose": False, "headers": True, "no_responders": True}
        options |= _credentials(url)  # even unasked: with `no_auth_user`, a server would choose another account
        self._write(b"CONNECT %b\r\n" % msgspec.json.encode(options))
        return await self.ping()

    def close(self) -> None:
        if self._transport:
            self._transport.abort()  # a frozen server would never read what is left to write
        self.connection_lost(None)

    def publish(self, subject: str, data: bytes, reply: str, headers: dict[str, str] | None) -> None:
        if headers:
            block = "".join(["NATS/1.0\r\n", *(f"{name}: {value}\r\n" for name, value in headers.items()), "\r\n"])
            size = len(data := block.encode() + data)
            line = f"HPUB {subject} {reply} {len(block.encode())} {size}\r\n".encode()
        else:
            line = f"PUB {subject} {reply} {(size := len(data))}\r\n".encode()
        if not subject:  # an answer to a message that asked for none, for which the server would end the connection
            return
        if size > self._max_payload:  # likewise
            self._on_error(Rejected(f"a message is larger than the server's max_payload, {self._max_payload} bytes"))
        elif size > JOINED_BYTES:
            self._write(line)
            self._outgoing += data, b"\r\n"
        else:
            self._write(b"%b%b\r\n" % (line, data))

    def subscribe(self, subject: str, group: str, listener: Listener) -> bytes:
        """Gives the subscription's id."""
        self._subscriptions_made += 1
        sid = b"%d" % self._subscriptions_made
        self._listeners[sid] = listener
        self._write(b"SUB %b %b %b\r\n" % (subject.encode(), group.encode(), sid))
        return sid

    async def unsubscribe(self, sid: bytes, drain_seconds: float) -> None:
        self._write(b"UNSUB %b\r\n" % sid)
        try:
            if drain_seconds:
                await asyncio.wait([self.ping()], timeout=drain_seconds)
        finally:
            del self._listeners[sid]

    def ping(self) -> asyncio.Future[bool]:
        """True once the server has read all that was sent before, and False if the connection ends first."""
        pong: asyncio.Future[bool] = self._loop.create_future()
        if self.closed.done():
            pong.set_result(False)
        else:
            self._pongs.append(pong)
            self._write(b"PING\r\n")
        return pong

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if exc and not self.closed.done():
            self._on_error(exc)
        _settle(self.closed, None)
        _settle(self._greeting, None)
        while self._pongs:
            _settle(self._pongs.pop(), False)

    def eof_received(self) -> None:
        self._fail("the server closed the connection")

    def data_received(self, data: bytes) -> None:
        if self._unread:
            self._unread.append(data)
            self._lacking -= len(data)
            if self._lacking > 0:
                return
            data, self._unread = b"".join(self._unread), []
        try:
            read = self._read(data)
        except (ValueError, IndexError):
            self._fail("the server does not speak NATS")
        else:
            if read < len(data):
                self._unread.append(data[read:])

    def _read(self, data: bytes) -> int:
        """Acts on each whole operation, and says how many bytes those took."""
        start = self._lacking = 0
        while (end := data.find(b"\r\n", start)) >= 0:
            words = data[start:end].split()
            if words[0] != b"MSG" and words[0] != b"HMSG":
                self._on_operation(words[0], data[start + len(words[0]) : end].strip())
                start = end + 2
                continue
            body = end + 2
            after = body + int(words.pop())
            if after + 2 > len(data):
                self._lacking = after + 2 - len(data)
                return start
            headers = None
            if words[0] == b"HMSG":
                headers = _headers(data[body : (body := body + int(words.pop()))])
            if listener := self._listeners.get(words[2]):
                message = Msg(words[1].decode(), words[3].decode() if len(words) > 3 else "", data[body:after], headers)
                try:
                    listener(message)
                except Exception as error:
                    log.error("bus.listener_failed", error=error)
            start = after + 2
        if len(data) - start > MAX_LINE_BYTES:
            raise ValueError
        return start

    def _on_operation(self, name: bytes, argument: bytes) -> None:
        if name == b"PONG":
            if self._pongs:
                _settle(self._pongs.popleft(), True)
        elif name == b"PING":
            self._write(b"PONG\r\n")
        elif name == b"INFO":
            info = msgspec.json.decode(argument, type=dict[str, Any])
            self._max_payload = info.get("max_payload", self._max_payload)
            _settle(self._greeting, info)
        elif name == b"-ERR":
            reason = argument.decode(errors="replace").strip("'")
            if reason.lower().startswith("permissions violation"):  # the one error that leaves the connection open
                self._on_error(Rejected(reason))
            else:
                self._fail(reason)
        elif name != b"+OK":
            raise ValueError

    def _fail(self, reason: str) -> None:
        if not self.closed.done():
            self._on_error(Rejected(reason))
            self.close()

    def _write(self, data: bytes) -> None:
        if not self._outgoing:
            self._loop.call_soon(self._flush)
        self._outgoing.append(data)

    def _flush(self) -> None:
        outgoing, self._outgoing = self._outgoing, []
        if self._transport and not self._transport.is_closing():
            self._transport.writelines(outgoing)


def _settle(future: asyncio.Future[Any], result: object) -> None:
    if not future.done():
        future.set_result(result)


def _credentials(url: SplitResult) -> dict[str, str]:
    if url.username is None:
        return {}
    if url.password is None:
        return {"auth_token": url.username}
    return {"user": url.username, "pass": url.password}


def _headers(block: bytes) -> dict[str, str]:
    """A status, as in `NATS/1.0 503 No Responders`, is given as the header `Status`."""
    first, *lines = block.decode(errors="replace").split("\r\n")
    fields = (line.partition(":") for line in lines if line)
    headers = {name: value.strip() for name, _, value in fields}
    if status := first.split()[1:2]:
        headers["Status"] = status[0]
    return headers
