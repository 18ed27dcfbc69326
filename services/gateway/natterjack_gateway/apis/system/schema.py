"""The schema and its page, which loads nothing from another host."""

import importlib.util
from functools import cache
from pathlib import Path

from litestar import Litestar
from litestar.params import FromPath
from litestar.types import ASGIApp

from natterjack_contracts.errors import not_found
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import bytes_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.sub_path import sub_path
from natterjack_gateway.schema import openapi_document
from natterjack_protocols.framing import encode_json

PAGE = b"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Natterjack API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="api"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>
"""
START = b'SwaggerUIBundle({url: "openapi.json", dom_id: "#api", validatorUrl: null});'
POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
SWAGGER_FILES = {"swagger-ui.css": "text/css", "swagger-ui-bundle.js": "text/javascript"}


@cache
def _document(app: Litestar, prefix: str) -> bytes:
    return encode_json(openapi_document(app) | ({"servers": [{"url": prefix}]} if prefix else {}))


@cache
def _swagger_file(name: str) -> bytes:
    package = importlib.util.find_spec("swagger_ui")
    assert package and package.origin
    return (Path(package.origin).parent / "static" / name).read_bytes()


@route("GET", "/openapi.json", access="public", produces=("application/json",))
async def get_schema(request: Call) -> ASGIApp:
    """Every route's schema."""
    return bytes_reply(_document(request.app, sub_path(request.gateway.settings)), "application/json")


@route("GET", "/docs", access="public", produces=("text/html",))
async def get_page(request: Call) -> ASGIApp:
    """The schema as a page."""
    request.add_headers({"Content-Security-Policy": POLICY})
    # Its links are relative, so that they hold under a sub-path.
    page = PAGE.replace(b"<title>", b'<base href="..">\n<title>') if request.scope["raw_path"].endswith(b"/") else PAGE
    return bytes_reply(page, "text/html; charset=utf-8")


@route("GET", "/docs/{name:str}", access="public", produces=("text/css", "text/javascript"))
async def get_page_file(name: FromPath[str]) -> ASGIApp:
    """A script or style sheet of that page."""
    if name == "start.js":
        return bytes_reply(START, "text/javascript")
    if name not in SWAGGER_FILES:
        raise not_found("File")
    return bytes_reply(_swagger_file(name), f"{SWAGGER_FILES[name]}; charset=utf-8")
