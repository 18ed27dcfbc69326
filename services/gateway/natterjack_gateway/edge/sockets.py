"""WebSockets that answer one request."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from litestar.types import Receive
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame

from natterjack_contracts.errors import Failure
from natterjack_gateway.edge.auth.strangers import SMALL_BODY, backlog
from natterjack_gateway.edge.call import too_large
from natterjack_runtime.garbage import note_request

FRAMING_BYTES = 1 << 20  # for the handshake and the frames' heads


class DrainingWebSocket(WebSocketsSansIOProtocol):
    """uvicorn closes every WebSocket as it begins to shut down. Ours may finish their answer, as HTTP streams do.

    It also holds the limits. Past one, the handler receives a message whose `refusal` is a Failure to pass on, since
    a close code would name no limit to an app that reads none.
    """

    _received = 0
    _has_request = False
    _refused = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.conn.max_message_size = None

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        limit = self.config.ws_max_size
        if self._received > (SMALL_BODY if self._has_request else limit + FRAMING_BYTES):
            self._refuse(too_large(limit))
        elif not self._refused:
            backlog.hold(self, self._received, limit, self._refuse)
        if not self._refused:
            super().data_received(data)

    def handle_cont(self, event: Frame) -> None:
        super().handle_cont(event)
        event.data = b""  # the parser keeps its last frame, and only the garbage collector frees the parser

    def handle_bytes(self, event: Frame) -> None:
        self.frames = []
        self.handle_cont(event)

    handle_text = handle_bytes

    def send_receive_event_to_app(self) -> None:
        if not self._has_request:  # only pongs and a close frame need to follow it
            note_request(self._received)
            self._has_request, self._received = True, 0
            backlog.release(self)
        if sum(map(len, self.frames)) > self.config.ws_max_size:
            self._refuse(too_large(self.config.ws_max_size))
            return
        self.curr_msg_data_type = "bytes"  # as a string it could take four times the memory
        super().send_receive_event_to_app()

    async def send(self, message: Any) -> None:
        await super().send(message)
        if self._refused and self.close_sent and not self.transport.is_closing():
            self.transport.write_eof()  # its reply to our close frame would go unread

    def connection_lost(self, exc: Exception | None) -> None:
        self._forget_input()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        if self.close_sent or not self.handshake_complete:
            super().shutdown()

    def _refuse(self, failure: Failure) -> None:
        if not self._refused:
            self._refused = True
            self._forget_input()
            refusal: Any = {"type": "websocket.receive", "refusal": failure}
            self.queue.put_nowait(refusal)

    def _forget_input(self) -> None:
        backlog.release(self)
        self.frames = []
        self.conn.reader.discard()


async def while_open(receive: Receive, work: Coroutine[Any, Any, None]) -> None:
    """Runs `work`, and cancels it when the client leaves."""

    async def until_closed() -> None:
        while (await receive())["type"] != "websocket.disconnect":
            pass

    working, listening = asyncio.create_task(work), asyncio.create_task(until_closed())
    try:
        await asyncio.wait([working, listening], return_when=asyncio.FIRST_COMPLETED)
    finally:
        listening.cancel()
        working.cancel()
        await asyncio.wait([working])
    try:
        if not working.cancelled():
            working.result()
    finally:
        del working  # or its error's traceback would lead back to it, and keep the message until the next collection
