"""Stored files over HTTP, streamed both ways."""

import contextlib
import re
from collections.abc import AsyncIterator, Callable
from functools import partial
from urllib.parse import quote, unquote

from litestar.types import ASGIApp, Receive, Scope, Send
from msgspec import Struct
from multipart import MultipartSegment

from natterjack_contracts.errors import Code, Failure, Problem, invalid
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.forms import Upload, multipart_events
from natterjack_gateway.pipeline.files import note_use, store_file
from natterjack_store.content.files import blob_key
from natterjack_store.tables.files import StoredFile

ANY_FILE = ("*/*",)
FORM_ALLOWANCE = 1 << 20
MAX_FIELD_BYTES = 4096
# What a browser shows without running it. Anything else, HTML and SVG above all, is a download.
_INERT = re.compile(r"image/(png|jpeg|gif|webp|avif|bmp)|(audio|video)/[\w.-]+|text/plain|application/pdf")
# A page could load these with a script tag, whatever their disposition.
_SCRIPT = re.compile(r".*(java|ecma|j|live)script.*")
_ENCODED_NAME = re.compile(r";\s*filename\*=utf-8''([^;\s\"]+)\s*(;|$)", re.IGNORECASE)
_RANGE = re.compile(r"bytes=(\d{0,30})-(\d{0,30})", re.ASCII | re.IGNORECASE)


class FileForm(Struct):
    file: Upload


async def receive_file(
    call: Call,
    project_id: int | None = None,
    describe: Callable[[dict[str, list[str]], StoredFile], None] | None = None,
) -> StoredFile:
    """Stores the form's `file` as it arrives. A form that is cut short stores nothing.

    `describe` is given the form's other fields, which may come after the file, and the row before it is saved.
    """
    megabytes = call.gateway.settings.files.max_megabytes
    limit = (megabytes << 20) + FORM_ALLOWANCE
    if int(call.header(b"content-length") or 0) > limit:
        raise Failure(Code.TOO_LARGE, f"The file is larger than {megabytes} MB.", param="file")
    events = multipart_events(call.header(b"content-type") or "", call.chunks(limit))
    fields: dict[str, list[str]] = {}
    if describe:
        events = _noting_fields(events, fields)
    async for event in events:
        if isinstance(event, MultipartSegment) and (name := _file_name(event)):
            media_type = event.content_type or ""
            before_saving = partial(describe, fields) if describe else None
            return await store_file(
                call.pipeline, name, media_type, _content(events), project_id=project_id, before_saving=before_saving
            )
    raise invalid("file", "it is required, as a form field with a file name.")


async def _noting_fields(
    events: AsyncIterator[MultipartSegment | bytes | None], fields: dict[str, list[str]]
) -> AsyncIterator[MultipartSegment | bytes | None]:
    name, value = None, b""
    async for event in events:
        if isinstance(event, MultipartSegment):
            name, value = None if _file_name(event) else event.name, b""
        elif name and event is None:
            fields[name] = [value.decode(errors="replace")]
        elif name and event and len(value := value + event) > MAX_FIELD_BYTES:
            raise invalid(name, f"it is longer than {MAX_FIELD_BYTES:,} bytes. A file needs a file name.")
        yield event


def _file_name(part: MultipartSegment) -> str | None:
    """None unless the part is the form's file. .NET and older clients send a non-ASCII name as `filename*`."""
    if part.name != "file":
        return None
    encoded = _ENCODED_NAME.search(part.header("Content-Disposition") or "")
    return unquote(encoded[1]) if encoded else part.filename or None


async def _content(events: AsyncIterator[MultipartSegment | bytes | None]) -> AsyncIterator[bytes]:
    async for event in events:
        if not isinstance(event, bytes):
            break
        yield event
    async for event in events:
        if isinstance(event, MultipartSegment) and _file_name(event):
            raise invalid("file", "send one file in each request.")


async def file_reply(call: Call, file: StoredFile) -> ASGIApp:
    await note_use(call.gateway, file)
    etag = f'"{file.token}"'  # a stored file never changes
    headers = {"etag": etag, "cache-control": "private, no-cache", "accept-ranges": "bytes"}
    if etag in (call.header(b"if-none-match") or ""):
        return _headers_only(304, headers)
    wanted = call.header(b"range") if call.header(b"if-range") in (None, etag) else None
    part = byte_range(wanted or "", file.size)
    if part is not None:
        if not part:
            call.add_headers({"content-range": f"bytes */{file.size}"})
            raise Failure.of(Problem(Code.INVALID_REQUEST, 416, f"The range is outside the file's {file.size} bytes."))
        headers["content-range"] = f"bytes {part[0]}-{part[-1]}/{file.size}"
    status, sent = (206, part) if part else (200, range(file.size))
    headers |= _content_headers(file) | {"content-length": str(len(sent))}
    if call.method == "HEAD":
        return _headers_only(status, headers)
    reader = await call.gateway.blobs.open(blob_key(file.user_id, file.token), sent.start, len(sent))

    async def reply(scope: Scope, _: Receive, send: Send) -> None:
        try:
            with contextlib.closing(reader), call.while_connected():
                await _start(send, status, headers)
                async for piece in reader.pieces():
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
                await send({"type": "http.response.body", "body": b"", "more_body": False})
        except Failure as failure:  # the body ends short of its length, so no client takes it for whole
            scope["state"]["code"] = failure.problem.code

    return reply


def byte_range(header: str, size: int) -> range | None:
    """Empty when it lies outside the file. None, which means the whole file, unless it is one valid range."""
    match = _RANGE.fullmatch(header.strip())
    if match is None or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return range(max(size - int(last), 0), size)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size) if last else size)


def _content_headers(file: StoredFile) -> dict[str, str]:
    disposition = "inline" if _INERT.fullmatch(file.media_type) else "attachment"
    plain_name = re.sub(r"[^A-Za-z0-9 ._()+,=@-]", "_", file.name)
    names = f"filename=\"{plain_name[-255:]}\"; filename*=UTF-8''{quote(file.name[-255:], safe='')}"
    headers = {
        "content-type": "text/plain" if _SCRIPT.fullmatch(file.media_type) else file.media_type,
        "content-disposition": f"{disposition}; {names}",
    }
    if file.media_type != "application/pdf":  # a browser's PDF viewer won't open in a sandbox
        headers["content-security-policy"] = "sandbox; default-src 'none'; img-src 'self'; media-src 'self'"
    return headers


def _headers_only(status: int, headers: dict[str, str]) -> ASGIApp:
    async def reply(_: Scope, __: Receive, send: Send) -> None:
        await _start(send, status, headers)
        await send({"type": "http.response.body", "body": b"", "more_body": False})

    return reply


async def _start(send: Send, status: int, headers: dict[str, str]) -> None:
    encoded = [(name.encode(), value.encode()) for name, value in headers.items()]
    await send({"type": "http.response.start", "status": status, "headers": encoded})
