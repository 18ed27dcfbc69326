"""JSON replies. A Decimal goes out as an exact JSON number."""

from datetime import UTC, datetime
from typing import Any

from litestar import Response
from litestar.types import ASGIApp, Receive, Scope, Send

from natterjack_protocols.framing import encode_json


class JsonResponse(Response[Any]):
    def render(self, content: Any, media_type: str, enc_hook: Any = None) -> bytes:
        if media_type == "application/json" and not isinstance(content, bytes):
            return encode_json(content)
        return super().render(content, media_type)


def json_reply(content: object, status: int = 200) -> ASGIApp:
    """For a handler that may also stream, and so returns an ASGIApp."""
    return bytes_reply(encode_json(content), "application/json", status)


def bytes_reply(body: bytes, media_type: str, status: int = 200) -> ASGIApp:
    async def reply(_: Scope, __: Receive, send: Send) -> None:
        headers = [(b"content-type", media_type.encode()), (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body, "more_body": False})

    return reply


def timestamp(moment: datetime) -> str:
    """As JavaScript writes it: 2026-01-19T00:00:00.000Z."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
