"""One connection to NATS that comes back for ever.

What is sent while it is down is dropped: every protocol above recovers from loss, so nothing needs a buffer.
"""

import asyncio
import contextlib
import math
import random
import secrets
import ssl
import time
from collections.abc import AsyncIterator, Callable
from urllib.parse import SplitResult, urlsplit

from natterjack_bus.connection import Connection, Msg
from natterjack_bus.connection import Listener as Listener
from natterjack_runtime.logs import log
from natterjack_runtime.process import running, until_beat
from natterjack_runtime.settings import Settings, StartError

MOST_UNANSWERED_PINGS = 2


class NoReply(Exception):
    """A request got no answer in time, or nobody listens on its subject."""


def server_urls(settings: Settings) -> list[str]:
    embedded = settings.embedded_nats_file
    if settings.nats_url is None and not embedded.exists():
        raise StartError("No NATS server: set NATTERJACK_NATS_URL, or run `natterjack up` with this data folder.")
    urls = [url.strip() for url in (settings.nats_url or embedded.read_text()).split(",") if url.strip()]
    try:
        if urls and all(
            part.port != 0 and part.hostname and part.scheme in ("nats", "tls", "ws", "wss")
            for part in map(_split, urls)
        ):
            return urls
    except ValueError:
        pass
    raise StartError("Wrong setting nats_url: expected nats://[user:password@]host:port, separated by commas.")


def _split(url: str) -> SplitResult:
    return urlsplit(url if "://" in url else f"nats://{url}")


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    bus = settings.bus
    if bus.tls_ca_file is None and bus.tls_cert_file is None:
        return None
    try:
        context = ssl.create_default_context(cafile=bus.tls_ca_file)
        if bus.tls_cert_file:
            context.load_cert_chain(bus.tls_cert_file, bus.tls_key_file)
    except OSError as error:
        raise StartError(f"Wrong setting bus.tls_ca_file, tls_cert_file or tls_key_file: {error}.") from None
    return context


class Link:
    def __init__(self, settings: Settings, service: str) -> None:
        self.node = f"{service}-{secrets.token_hex(4)}"
        self.urls = server_urls(settings)
        self.tls = tls_context(settings)
        self.url = ""  # the server in use
        self.connected = False
        self.reconnected_at = -math.inf  # monotonic
        self.last_error = ""
        self.on_connect: list[Callable[[], None]] = []
        self._connection: Connection | None = None
        self._listeners: dict[str, tuple[str, Listener]] = {f"_INBOX.{self.node}.*": ("", self._on_reply)}
        self._subscriptions: dict[str, bytes] = {}
        self._replies: dict[str, Listener] = {}
        self._replies_made = 0
        self._up = asyncio.Event()

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        async with running(self._stay_connected()):
            try:
                yield
            finally:
                await self.flush()

    async def wait_connected(self) -> None:
        await self._up.wait()

    def leave_server(self) -> None:
        """Connects to another one."""
        if self._connection:
            self._connection.close()

    def send(self, subject: str, data: bytes = b"", reply: str = "", headers: dict[str, str] | None = None) -> None:
        if self.connected and self._connection:
            self._connection.publish(subject, data, reply, headers)

    def expect(self, listener: Listener) -> str:
        """A reply subject, which works until `forget`."""
        self._replies_made += 1
        subject = f"_INBOX.{self.node}.{self._replies_made}"
        self._replies[subject] = listener
        return subject

    def forget(self, reply: str) -> None:
        self._replies.pop(reply, None)

    async def request(
        self, subject: str, data: bytes = b"", seconds: float = 2, headers: dict[str, str] | None = None
    ) -> Msg:
        if not self.connected:
            raise NoReply
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[Msg | None] = loop.create_future()

        def settle(message: Msg | None) -> None:
            if not answer.done():
                answer.set_result(message)

        reply = self.expect(settle)
        timer = loop.call_later(seconds, settle, None)
        self.send(subject, data, reply, headers)
        try:
            message = await answer
        finally:
            timer.cancel()
            self.forget(reply)
        if message is None or status_of(message) == "503":
            raise NoReply
        return message

    async def subscribe(self, subject: str, listener: Listener, group: str = "") -> None:
        """Each message goes to only one of a `group`'s subscribers."""
        self._listeners[subject] = group, listener
        if self.connected and self._connection:
            self._subscriptions[subject] = self._connection.subscribe(subject, group, listener)

    async def unsubscribe(self, subject: str, *, drain: bool = False) -> None:
        """With `drain`, what the server has already sent is still delivered."""
        self._listeners.pop(subject, None)
        if (sid := self._subscriptions.pop(subject, None)) and self._connection:
            await self._connection.unsubscribe(sid, 2 if drain else 0)

    async def flush(self) -> bool:
        """Whether the server confirmed all that was sent."""
        await asyncio.sleep(0)
        if not (self.connected and self._connection):
            return False
        await asyncio.wait([pong := self._connection.ping()], timeout=2)
        return pong.done() and pong.result()

    def _on_reply(self, message: Msg) -> None:
        if listener := self._replies.get(message.subject):
            listener(message)

    def _on_error(self, error: Exception) -> None:
        if (described := str(error) or type(error).__name__) != self.last_error:
            self.last_error = described
            log.warning("bus.error", error=described)

    async def _stay_connected(self) -> None:
        while True:
            # Only the servers that were configured. The one that was just lost or left comes last.
            for url in sorted(random.sample(self.urls, len(self.urls)), key=lambda url: url == self.url):
                # In a task of its own, so that nothing which ends one connection can end this loop.
                async with running(self._hold_connection(url)) as attempt:
                    await asyncio.wait([attempt])
            await asyncio.sleep(random.uniform(0.1, 0.3))

    async def _hold_connection(self, url: str) -> None:
        connection = Connection(self._on_error)
        try:
            async with asyncio.timeout(3):
                if not await connection.open(_split(url), self.tls, self.node):
                    return
            self._subscriptions = {name: connection.subscribe(name, *how) for name, how in self._listeners.items()}
            if self._connection:
                self.reconnected_at = time.monotonic()
            self._connection, self.url, self.connected, self.last_error = connection, url, True, ""
            self._up.set()
            log.debug("bus.connected")
            for callback in self.on_connect:
                callback()
            await self._watch(connection)
            log.warning("bus.disconnected")
        except OSError as error:
            self._on_error(error)
        finally:
            self.connected = False
            self._up.clear()
            connection.close()

    async def _watch(self, connection: Connection) -> None:
        """Returns when the connection has ended, or its server has fallen silent."""
        seconds = 1 if len(self.urls) > 1 else 5  # haste needs another server to turn to
        pongs: list[asyncio.Future[bool]] = []
        while not (await asyncio.wait([connection.closed], timeout=until_beat(seconds, seconds)))[0]:
            if len(pongs := [pong for pong in pongs if not pong.done()]) >= MOST_UNANSWERED_PINGS:
                raise TimeoutError("the server does not answer pings")
            pongs.append(connection.ping())


def status_of(message: Msg) -> str | None:
    return message.headers.get("Status") if message.headers else None
