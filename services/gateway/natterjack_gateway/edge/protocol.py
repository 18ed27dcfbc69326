"""uvicorn's HTTP protocol, with a reply's head and body in one write. Each write to a socket wakes its reader, and
that is the largest single cost of a small reply. It also limits a request's head, which uvicorn does not.
"""

import asyncio
import os
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from natterjack_contracts.errors import Code
from natterjack_gateway.edge.envelope import ERRORS, REQUESTS
from natterjack_protocols.framing import encode_json

JOINED_BYTES = 64 * 1024  # past this, copying costs more than a second write
MAX_HEAD_BYTES = 64 * 1024
MAX_HEADERS = 500
LINGER_SECONDS = 5


class _HeadHolder:
    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._loop = asyncio.get_running_loop()
        self._head = b""
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if self._head:
            if len(data) <= JOINED_BYTES:
                self._head, data = b"", self._head + data
            self._flush()
            self._transport.write(data)
        elif data[:7] == b"HTTP/1.":
            self._head = data
            self._loop.call_soon(self._flush)
        else:
            self._transport.write(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        if self._head and not self.is_closing():
            self._transport.write(self._head)
        self._head = b""


class JoiningProtocol(HttpToolsProtocol):
    _unparsed = 0  # bytes read since the parser last gave a whole head or a piece of a body
    _too_large = False
    _deadline: asyncio.TimerHandle | None = None  # for the next head to be whole

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _HeadHolder(transport)))
        self._deadline = self.loop.call_later(self.timeout_keep_alive, self.timeout_keep_alive_handler)

    def connection_lost(self, exc: Exception | None) -> None:
        self._set_deadline(None)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._too_large:
            return
        if self.timeout_keep_alive_task:  # uvicorn would cancel it at the first byte
            self._set_deadline(self.timeout_keep_alive_task)
            self.timeout_keep_alive_task = None
        self._unparsed += len(data)
        super().data_received(data)
        if self._unparsed > MAX_HEAD_BYTES and not self._too_large and not self.transport.is_closing():
            self._refuse_head()

    def on_headers_complete(self) -> None:
        size = len(self.url) + sum([len(name) + len(value) + 4 for name, value in self.headers])
        if size > MAX_HEAD_BYTES or len(self.headers) > MAX_HEADERS:
            self._too_large = True
            raise OverflowError  # it stops the parser, and uvicorn calls send_400_response
        self._unparsed = 0
        self._set_deadline(None)
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unparsed = 0
        super().on_body(body)

    def send_400_response(self, msg: str) -> None:
        if self._too_large:
            self._refuse_head()
        else:
            super().send_400_response(msg)

    def _refuse_head(self) -> None:
        self._too_large = True
        status = 414 if len(self.url) > MAX_HEAD_BYTES else 431
        self.url, self.headers = b"", []
        REQUESTS.add(1, "unmatched", str(status))
        ERRORS.add(1, Code.TOO_LARGE)
        if self.cycle and not self.cycle.response_complete:  # no second reply can begin inside that one
            self.transport.close()
            return
        self.transport.write(_head_refusal(status))
        # Closing with input unread would reset the connection, and the client would never see the reply.
        self._set_deadline(self.loop.call_later(LINGER_SECONDS, self.transport.close))

    def _set_deadline(self, timer: asyncio.TimerHandle | None) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline = timer


def _head_refusal(status: int) -> bytes:
    message = f"The URL and headers may take {MAX_HEAD_BYTES >> 10} KB together, in {MAX_HEADERS} headers at most."
    body = encode_json({"error": {"message": message, "type": "invalid_request_error", "code": Code.TOO_LARGE}})
    head = b"content-type: application/json\r\ncontent-length: %d\r\nx-request-id: %b\r\nconnection: close\r\n\r\n"
    return STATUS_LINE[status] + head % (len(body), os.urandom(12).hex().encode()) + body
