import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

from litestar.params import FromPath
from litestar.response.base import ASGIResponse
from litestar.types import ASGIApp

from natterjack_contracts.errors import not_found
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import bytes_reply
from natterjack_gateway.edge.routes import route

STATIC = Path(__file__).with_name("static")
MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".mjs": "text/javascript",
    ".svg": "image/svg+xml",
    ".woff2": "font/woff2",
}
POLICY = "; ".join(
    [
        "default-src 'none'",
        "script-src 'self'",
        "style-src 'self'",
        "font-src 'self'",
        "connect-src 'self'",
        "img-src 'self' blob:",
        "media-src blob:",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        # With no policy allowed, the browser refuses to parse any string as HTML or script.
        "require-trusted-types-for 'script'",
        "trusted-types 'none'",
    ]
)
HEADERS = {
    "Content-Security-Policy": POLICY,
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Asset(NamedTuple):
    body: bytes
    media_type: str
    etag: str


@cache
def _assets() -> dict[str, Asset]:
    """A request's path is only ever a key here, so it can name no other file."""
    bodies = {file: file.read_bytes() for file in STATIC.rglob("*") if file.suffix in MEDIA_TYPES}
    return {
        file.relative_to(STATIC).as_posix(): Asset(
            body,
            MEDIA_TYPES[file.suffix] + ("" if file.suffix == ".woff2" else "; charset=utf-8"),
            f'"{hashlib.sha256(body).hexdigest()[:20]}"',
        )
        for file, body in bodies.items()
    }


def _reply(call: Call, name: str) -> ASGIApp:
    if (asset := _assets().get(name)) is None:
        raise not_found("File")
    call.add_headers(HEADERS | {"ETag": asset.etag})
    if asset.etag in (call.header(b"if-none-match") or ""):
        return ASGIResponse(status_code=304)
    return bytes_reply(asset.body, asset.media_type)


@route("GET HEAD", "/", access="public", produces=("text/html",))
async def get_console(request: Call) -> ASGIApp:
    """The console."""
    return _reply(request, "index.html")


@route("GET", "/console/static/{path:path}", access="public", produces=tuple(dict.fromkeys(MEDIA_TYPES.values())))
async def get_console_file(request: Call, path: FromPath[str]) -> ASGIApp:
    """A script, style sheet, font or icon of the console."""
    return _reply(request, path.removeprefix("/"))
