"""One HTTP request, as handlers see it."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from types import TracebackType
from typing import Any, TypeVar

from litestar import Request

from natterjack_contracts.client_json import CheckedJson, check_json
from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.auth.strangers import backlog
from natterjack_gateway.edge.compression import is_compressed, unpacked
from natterjack_gateway.edge.decoding import BODY, convert_fields, require_object
from natterjack_gateway.edge.forms import Upload, read_form
from natterjack_gateway.edge.labels import with_body_labels
from natterjack_gateway.edge.litellm_clients import WATCHED_FIELDS, take_own_fields
from natterjack_gateway.edge.routes import ErrorShape
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.state import Gateway
from natterjack_protocols.fields import convert
from natterjack_runtime.garbage import note_request
from natterjack_store.identity.access import Principal

T = TypeVar("T")


def header_of(scope: Any, name: bytes) -> str | None:
    """Cheaper than building Litestar's headers for one look. `name` is in lower case."""
    for key, value in scope["headers"]:
        if key == name:
            return str(value.decode("latin-1"))
    return None


class Call(Request[Principal, None, Any]):
    @property
    def gateway(self) -> Gateway:
        gateway: Gateway = self.scope["state"]["gateway"]
        return gateway

    @property
    def principal(self) -> Principal:
        principal: Principal = self.scope["user"]
        return principal

    @property
    def pipeline(self) -> Pipeline:
        return Pipeline(self.gateway, self.principal, self.scope["state"]["receipt"])

    @property
    def origin(self) -> str:
        """The base of absolute links, with no slash at its end."""
        return (self.gateway.settings.public_url or str(self.base_url)).rstrip("/")

    def act_as(self, principal: Principal) -> None:
        self.scope["user"], self.scope["state"]["receipt"].caller = principal, principal.caller

    def header(self, name: bytes) -> str | None:
        return header_of(self.scope, name)

    def add_headers(self, headers: Mapping[str, str]) -> None:
        """They go on the reply, an error included."""
        self.scope["state"]["headers"] += [(k.lower().encode(), v.encode("latin-1")) for k, v in headers.items()]

    def use_errors(self, shape: ErrorShape) -> None:
        """For a path that two APIs share."""
        self.scope["state"]["errors"] = shape

    async def chunks(self, limit: int | None = None) -> AsyncIterator[bytes]:
        """The body, unpacked. It is refused by its declared length before any of it is read."""
        limit = self._limit(limit)
        body = _within(limit, self._received())
        if (encoding := self.header(b"content-encoding")) and is_compressed(encoding):
            body = _within(limit, unpacked(body))
        async for chunk in body:
            yield chunk

    async def read(self, limit: int | None = None) -> bytes:
        if self.header(b"content-encoding"):
            return await _joined(self.chunks(limit))
        limit = self._limit(limit)
        chunk, more = await self._next_chunk()
        if not more and len(chunk) <= limit:
            return chunk
        body = bytearray(chunk)
        while more and len(body) <= limit:
            chunk, more = await self._next_chunk()
            body += chunk
        if len(body) > limit:
            raise too_large(limit)
        note_request(len(body))
        return bytes(body)

    async def read_from_stranger(self) -> bytes:
        """For a body that itself proves who sent it. Few may be arriving at once, and a packed one must be small."""
        limit, body = self._limit(None), bytearray()
        refusals: list[Failure] = []

        def evict(failure: Failure) -> None:
            body.clear()
            refusals.append(failure)

        try:
            async for chunk in self.chunks(1 << 20 if self.header(b"content-encoding") else limit):
                if not refusals:
                    body.extend(chunk)
                    backlog.hold(self, len(body), limit, evict)
                if refusals:
                    raise refusals[0]
            return bytes(body)
        finally:
            backlog.release(self)

    async def read_checked(self, limit: int | None = None, *, token_ids: bool = False) -> CheckedJson:
        """A JSON object within every limit, both parsed and as bytes that any JSON reader accepts."""
        most = self.gateway.settings.limits.json_values
        checked = check_json(await self.read(limit), BODY, most, token_ids=token_ids)
        self._label(require_object(checked.value))
        if checked.lone_surrogates:
            self.add_headers({"X-Natterjack-Warning": "Half a character (a lone surrogate) was replaced by U+FFFD."})
        return checked

    async def read_object(self, limit: int | None = None, *, token_ids: bool = False) -> dict[str, Any]:
        given: dict[str, Any] = (await self.read_checked(limit, token_ids=token_ids)).value
        if not WATCHED_FIELDS.isdisjoint(given) and self.route_handler.opt["api"].for_litellm_clients:
            tags, ignored = take_own_fields(given, self.scope["path"])
            if tags:
                self._label({"user": self.principal.caller.end_user, "metadata": {"tags": tags}})
            if ignored:
                self.add_headers({"X-Natterjack-Warning": f"LiteLLM's own fields were ignored: {', '.join(ignored)}."})
        return given

    async def read_json(self, shape: type[T], limit: int | None = None) -> T:
        return convert(await self.read_object(limit), shape)

    async def read_form(self, shape: type[T], file_limit: int | None = None) -> T:
        """A multipart or URL-encoded form, or the same fields as JSON. It stays in memory, so nothing is kept."""
        return (await self.read_form_and_fields(shape, file_limit))[0]

    async def read_form_and_fields(
        self, shape: type[T], file_limit: int | None = None
    ) -> tuple[T, dict[str, list[str | Upload]]]:
        """Also each field of a form as it came, for a route that passes on those that it does not know."""
        content_type = self.header(b"content-type") or ""
        if "json" in content_type.partition(";")[0]:
            return await self.read_json(shape), {}
        body = self.chunks(None if file_limit is None else file_limit + (1 << 20))
        fields = await read_form(content_type, body, file_limit)
        self._label({"user": fields.get("user", [None])[-1]})
        return convert_fields(fields, shape), fields

    def read_query(self, shape: type[T]) -> T:
        return convert_fields(self.query_params.dict(), shape)

    def while_connected(self, seconds: float | None = None) -> "ConnectionWatch":
        """Ends the block with a Failure when the client leaves, or after `seconds`. Read the body first."""
        return ConnectionWatch(self, seconds)

    def _label(self, body: Mapping[str, Any]) -> None:
        if "user" in self.scope:  # a public route has no caller to label
            self.act_as(with_body_labels(self.principal, body))

    def _limit(self, limit: int | None) -> int:
        limit = limit or self.gateway.settings.limits.body_megabytes << 20
        if int(self.header(b"content-length") or 0) > limit:
            raise too_large(limit)
        return limit

    async def _received(self) -> AsyncIterator[bytes]:
        more = True
        while more:
            chunk, more = await self._next_chunk()
            yield chunk

    async def _next_chunk(self) -> tuple[bytes, bool]:
        message: Any = await self.receive()
        if message["type"] != "http.request":
            raise _client_left()
        return message["body"], message.get("more_body", False)


async def _within(limit: int, body: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    size = 0
    async for chunk in body:
        if (size := size + len(chunk)) > limit:
            raise too_large(limit)
        yield chunk
    note_request(size)


async def _joined(chunks: AsyncIterator[bytes]) -> bytes:
    body = bytearray()
    async for chunk in chunks:
        body += chunk
    return bytes(body)


def too_large(limit: int) -> Failure:
    size = f"{limit >> 20} MB" if limit >> 20 else f"{limit >> 10} KB"
    return Failure(Code.TOO_LARGE, f"The request is larger than {size}.")


def _client_left() -> Failure:
    return Failure(Code.CANCELLED, "The client closed the connection.")


class ConnectionWatch:
    """Starts listening only after a moment, so that a quick request pays for no task."""

    DELAY_SECONDS = 0.1

    def __init__(self, call: Call, seconds: float | None) -> None:
        self._call = call
        self._seconds = seconds
        self._listener: asyncio.Task[None] | None = None
        self._left = False

    def __enter__(self) -> None:
        self._handler = asyncio.current_task()
        self._timer = asyncio.get_running_loop().call_later(self.DELAY_SECONDS, self._start)

    def __exit__(self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None) -> None:
        self._timer.cancel()
        if self._listener:
            self._listener.cancel()
            self._listener = None
        if self._left and self._handler and self._handler.uncancel() == 0 and kind is asyncio.CancelledError:
            raise _client_left() from None

    def _start(self) -> None:
        self._listener = asyncio.create_task(self._listen())

    async def _listen(self) -> None:
        try:
            async with asyncio.timeout(self._seconds):
                while (await self._call.receive())["type"] != "http.disconnect":
                    pass
        except TimeoutError:
            pass
        self._left = True
        if self._handler:
            self._handler.cancel()
