"""A WebSocket as an asyncio transport, for a NATS address that begins with ws:// or wss://."""

import asyncio
import ssl
from collections.abc import Iterable
from typing import Any
from urllib.parse import SplitResult

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from natterjack_runtime.process import running, spawn


async def open_websocket(url: SplitResult, tls: ssl.SSLContext | None, protocol: asyncio.Protocol) -> None:
    address = url._replace(scheme="wss" if tls else url.scheme, netloc=url.netloc.rpartition("@")[2]).geturl()
    options: dict[str, Any] = {"ssl": tls} if tls else {}
    try:
        socket = await connect(address, proxy=None, compression=None, max_size=None, ping_interval=None, **options)
    except WebSocketException as error:
        raise ConnectionError(f"no WebSocket connection: {type(error).__name__}") from None
    protocol.connection_made(_Transport(socket, protocol))


class _Transport(asyncio.Transport):
    def __init__(self, socket: ClientConnection, protocol: asyncio.Protocol) -> None:
        super().__init__()
        self._socket = socket
        self._outgoing: asyncio.Queue[bytes] = asyncio.Queue()
        self._reading = spawn(self._read(protocol))

    def writelines(self, list_of_data: Iterable[bytes | bytearray | memoryview]) -> None:
        self._outgoing.put_nowait(b"".join(list_of_data))

    def is_closing(self) -> bool:
        return self._reading.done()

    def abort(self) -> None:
        self._socket.transport.abort()

    async def _read(self, protocol: asyncio.Protocol) -> None:
        try:
            async with running(self._write()):
                while True:
                    protocol.data_received(await self._socket.recv(decode=False))
        except WebSocketException:
            protocol.eof_received()

    async def _write(self) -> None:
        try:
            while True:
                await self._socket.send(await self._outgoing.get())
        except WebSocketException:
            self.abort()
