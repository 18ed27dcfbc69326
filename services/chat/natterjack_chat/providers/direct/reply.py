"""One HTTP reply, as llhttp parses it."""

import asyncio
import zlib
from collections.abc import Callable
from typing import Self

import aiohttp
import httptools
from multidict import CIMultiDict

MAX_HEAD_BYTES = 1 << 20
BUFFERED_BYTES = 256 * 1024  # past this the socket is not read, so a slow client slows the provider
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32


class Body:
    def __init__(self, transport: asyncio.Transport, pieces: list[bytes]) -> None:
        self.inflater: zlib._Decompress | None = None
        self._transport = transport
        self._pieces = pieces
        self._buffered = 0
        self._is_over = False
        self._error: Exception | None = None
        self._waiter: asyncio.Future[None] | None = None
        self._on_eof: Callable[[], None] | None = None

    def is_eof(self) -> bool:
        return self._is_over and not self._error

    def on_eof(self, callback: Callable[[], None]) -> None:
        self._on_eof = None if self._is_over else callback

    async def readany(self) -> bytes:
        """All that has arrived, or empty at the end."""
        while True:
            while self.inflater and (self._pieces or not self.inflater.eof):
                if data := self._inflate(self.inflater):
                    return data
                if not self._pieces:
                    break
            if self._pieces:
                return self._take()
            if self.is_eof():
                return b""
            await self.news()

    def news(self) -> asyncio.Future[None]:
        if self._error:
            raise self._error
        self._waiter = asyncio.get_running_loop().create_future()
        return self._waiter

    def note(self, received: int) -> None:
        if self._pieces:
            self._buffered += received
            if self._buffered > BUFFERED_BYTES and not self._is_over:
                self._transport.pause_reading()
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def end(self, error: Exception | None = None) -> None:
        if not self._is_over:
            self._resume()
            self._is_over, self._error = True, error
            self.note(0)
            if on_eof := self._on_eof:
                self._on_eof = None
                on_eof()

    def _take(self) -> bytes:
        data = b"".join(self._pieces)
        self._pieces.clear()
        self._resume()
        return data

    def _resume(self) -> None:
        if self._buffered > BUFFERED_BYTES and not (self._is_over or self._transport.is_closing()):
            self._transport.resume_reading()
        self._buffered = 0

    def _inflate(self, inflater: "zlib._Decompress") -> bytes:
        if inflater.eof:  # gzip allows one compressed stream to follow another
            inflater = self.inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
        try:
            data = inflater.decompress(inflater.unconsumed_tail or self._take(), BUFFERED_BYTES)
        except zlib.error:
            raise aiohttp.ClientPayloadError("The compressed reply is broken.") from None
        if inflater.unused_data:
            self._pieces.insert(0, inflater.unused_data)
        return data


class Reply:
    """The callbacks are llhttp's. Leaving it as a context manager frees its connection."""

    def __init__(self, transport: asyncio.Transport, release: Callable[[bool], None]) -> None:
        self.status = 0  # until the head is whole
        self.reason = ""
        self.headers: CIMultiDict[str] = CIMultiDict()
        self._is_reusable = False
        pieces: list[bytes] = []
        self.on_body = pieces.append
        self.content = Body(transport, pieces)
        self._transport = transport
        self._release = release
        self._head_bytes = 0
        self._parser = httptools.HttpResponseParser(self)  # type: ignore[arg-type, unused-ignore]
        self._parser.set_dangerous_leniencies(  # aiohttp's choice too
            lenient_headers=True, lenient_optional_cr_before_lf=True, lenient_spaces_after_chunk_size=True
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        del self._parser  # it refers back to this reply
        self.content.end(aiohttp.ClientConnectionError("The reply was left unread."))
        self._release(self._is_reusable)

    def feed(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._break_off()
        if not self.status:
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEAD_BYTES:
                self._break_off()
        self.content.note(len(data))

    def lose(self, error: Exception | None) -> None:
        is_chunked = "chunked" in self.headers.get("Transfer-Encoding", "").lower()
        if not self.status:
            self.content.end(aiohttp.ServerDisconnectedError())
        elif error or is_chunked or "Content-Length" in self.headers:
            self.content.end(aiohttp.ClientPayloadError("The reply is incomplete."))
        else:
            self.content.end()

    def on_message_begin(self) -> None:
        if self.status:  # a second reply to one request
            raise ValueError

    def on_status(self, reason: bytes) -> None:
        self.reason += reason.decode(errors="replace")

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers.add(name.decode("latin-1"), value.decode(errors="replace").strip())

    def on_headers_complete(self) -> None:
        if (status := self._parser.get_status_code()) < 200:  # the real head follows
            self.reason, self.headers = "", CIMultiDict()
            return
        self.status = status
        if self.headers.get("Content-Encoding", "").lower() in ("gzip", "deflate"):
            self.content.inflater = zlib.decompressobj(_GZIP_OR_ZLIB)

    def on_message_complete(self) -> None:
        if self.status:
            self._is_reusable = self._parser.should_keep_alive()
            self.content.end()

    def _break_off(self) -> None:
        self._is_reusable = False
        self.content.end(aiohttp.ClientPayloadError("The reply is not HTTP."))
        self._transport.abort()
