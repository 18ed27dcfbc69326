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
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import nats.errors
from nats.aio.client import Client as Nats
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from natterjack_runtime.logs import log
from natterjack_runtime.process import running
from natterjack_runtime.settings import Settings, StartError

Listener: TypeAlias = Callable[[Msg], None]
_BROKEN = (nats.errors.Error, OSError, TimeoutError)


class NoReply(Exception):
    """A request got no answer in time, or nobody listens on its subject."""


def server_urls(settings: Settings) -> list[str]:
    embedded = settings.embedded_nats_file
    if settings.nats_url is None and not embedded.exists():
        raise StartError("No NATS server: set NATTERJACK_NATS_URL, or run `natterjack up` with this data folder.")
    urls = [url.strip() for url in (settings.nats_url or embedded.read_text()).split(",") if url.strip()]
    try:
        if urls and all(urlsplit(url if "://" in url else f"nats://{url}").port != 0 for url in urls):
            return urls
    except ValueError:
        pass
    raise StartError("Wrong setting nats_url: expected nats://[user:password@]host:port, separated by commas.")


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
        self._nats: Nats | None = None
        self._listeners: dict[str, Listener] = {f"_INBOX.{self.node}.*": self._on_reply}
        self._subscriptions: dict[str, Subscription] = {}
        self._replies: dict[str, Listener] = {}
        self._replies_made = 0
        self._outgoing: list[tuple[str, bytes, str, dict[str, str] | None]] = []
        self._has_outgoing = asyncio.Event()
        self._up = asyncio.Event()
        self._is_leaving = False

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
        """Connects to another one, within a second."""
        self._is_leaving = True

    def send(self, subject: str, data: bytes = b"", reply: str = "", headers: dict[str, str] | None = None) -> None:
        if self.connected:
            self._outgoing.append((subject, data, reply, headers))
            self._has_outgoing.set()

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

    async def subscribe(self, subject: str, listener: Listener) -> None:
        self._listeners[subject] = listener
        if self.connected and self._nats:
            with contextlib.suppress(*_BROKEN):
                await self._attach(self._nats, subject)

    async def unsubscribe(self, subject: str, *, drain: bool = False) -> None:
        """With `drain`, what the server has already sent is still delivered."""
        self._listeners.pop(subject, None)
        subscription: Any = self._subscriptions.pop(subject, None)
        if subscription:
            with contextlib.suppress(*_BROKEN):
                await (asyncio.wait_for(subscription.drain(), 2) if drain else subscription.unsubscribe())

    async def flush(self) -> bool:
        """Whether the server confirmed all that was sent."""
        await asyncio.sleep(0)
        if self.connected and self._nats:
            with contextlib.suppress(*_BROKEN):
                await self._nats.flush(2)
                return True
        return False

    def _on_reply(self, message: Msg) -> None:
        if listener := self._replies.get(message.subject):
            listener(message)

    async def _attach(self, connection: Nats, subject: str) -> None:
        listener = self._listeners[subject]

        async def deliver(message: Msg) -> None:
            listener(message)

        self._subscriptions[subject] = await connection.subscribe(subject, cb=deliver)

    async def _write(self, connection: Nats) -> None:
        # One task publishes for all, because nats-py can swallow the cancellation of a task that publishes.
        # It ends with its connection, where a publish to a frozen server could wait for ever.
        while True:
            await self._has_outgoing.wait()
            self._has_outgoing.clear()
            outgoing, self._outgoing = self._outgoing, []
            for message in outgoing:
                try:
                    await connection.publish(*message)
                except nats.errors.ConnectionClosedError:
                    return
                except _BROKEN as error:
                    await self._on_error(error)

    async def _on_error(self, error: Exception) -> None:
        reason = str(error) if isinstance(error, _BROKEN) else ""
        if (described := reason or type(error).__name__) != self.last_error:
            self.last_error = described
            log.warning("bus.error", error=reason or error)

    async def _stay_connected(self) -> None:
        # nats-py's own reconnecting gives up on some server errors, and dials servers that nobody configured.
        while True:
            # The server that was just lost or left comes last.
            for url in sorted(random.sample(self.urls, len(self.urls)), key=lambda url: url == self.url):
                # In a task of its own, so that nothing which ends one connection can end this loop.
                async with running(self._hold_connection(url)) as attempt:
                    await asyncio.wait([attempt])
            await asyncio.sleep(random.uniform(0.1, 0.3))

    async def _hold_connection(self, url: str) -> None:
        closed: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        async def on_closed() -> None:
            closed.cancel()

        connection = Nats()
        try:
            async with asyncio.timeout(3):
                await connection.connect(
                    url,
                    name=self.node,
                    tls=self.tls,
                    allow_reconnect=False,
                    max_reconnect_attempts=1,  # else it dials a dead server again and again, and the next one waits
                    reconnect_time_wait=0,
                    ping_interval=1 if len(self.urls) > 1 else 5,  # haste needs another server to turn to
                    max_outstanding_pings=2,
                    error_cb=self._on_error,
                    closed_cb=on_closed,
                    skip_subject_validation=True,
                )
            self._subscriptions.clear()
            while missing := self._listeners.keys() - self._subscriptions.keys():
                await self._attach(connection, missing.pop())
            if self._nats:
                self.reconnected_at = time.monotonic()
            self._nats, self.url, self.connected, self.last_error = connection, url, True, ""
            self._is_leaving = False
            self._up.set()
            log.debug("bus.connected")
            for callback in self.on_connect:
                callback()
            # Closing blocks while a frozen server leaves our writes unread, so don't wait for the callback alone.
            async with running(self._write(connection)) as writer:
                while connection.is_connected and not writer.done() and not self._is_leaving:
                    await asyncio.wait([closed, writer], timeout=1, return_when=asyncio.FIRST_COMPLETED)
            log.warning("bus.disconnected")
        except nats.errors.NoServersError:
            pass  # its cause has been reported
        except _BROKEN as error:
            await self._on_error(error)
        finally:
            self.connected = False
            self._up.clear()
            self._outgoing.clear()
            with contextlib.suppress(Exception):
                await asyncio.wait_for(connection.close(), 0.5)


def status_of(message: Msg) -> str | None:
    return message.headers.get("Status") if message.headers else None
