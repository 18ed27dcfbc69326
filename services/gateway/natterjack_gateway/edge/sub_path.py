"""Serving under the path of `public_url`, whether or not the proxy in front removes that path."""

from typing import Any
from urllib.parse import quote, unquote, urlsplit

from litestar import Litestar
from litestar.exceptions import HTTPException, NotFoundException
from litestar.response.base import ASGIResponse
from litestar.types import ASGIApp
from litestar.utils import normalize_path

from natterjack_gateway.edge.call import Call
from natterjack_runtime.settings import Settings


def sub_path(settings: Settings) -> str:
    """Such as "/ai", as it stands in a URL. Empty when there is none."""
    url = urlsplit(settings.public_url or "")
    return quote(url.path.rstrip("/"), safe="/%") if url.netloc else ""


class UnderSubPath:
    def __init__(self, app: Litestar, prefix: str, inner: ASGIApp | None = None) -> None:
        """`inner` is what stands between this and the `app`."""
        self._app = app
        self._inner = inner or app
        self._prefix = unquote(prefix)
        self._to_console = ASGIResponse(status_code=307, headers={"location": f"{prefix}/"})

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        app: ASGIApp = self._inner
        path: str = scope["path"]
        if f"{path}/".startswith(f"{self._prefix}/") and not self._is_route(path, scope.get("method")):
            scope["state"]["under_sub_path"] = True
            scope["path"] = path.removeprefix(self._prefix)
            if not scope["path"] and scope["type"] == "http":
                app = self._to_console  # the console's links are relative, so its address must end in a slash
        await app(scope, receive, send)

    def _is_route(self, path: str, method: Any) -> bool:
        """A sub-path such as /api also begins some of our own routes, which must not lose it a second time."""
        try:
            self._app.asgi_router.handle_routing(normalize_path(path), method)
        except HTTPException as error:
            return not isinstance(error, NotFoundException)
        return True


def cookie_path(call: Call) -> str:
    """The sub-path keeps the cookie from the host's other applications. A browser that came directly sees none."""
    settings = call.gateway.settings
    public_host = urlsplit(settings.public_url or "").netloc.lower()
    seen_as = (call.header(b"origin") or "").partition("://")[2] or call.header(b"host") or ""
    came_that_way = call.scope["state"].get("under_sub_path") or seen_as.lower() == public_host
    return (came_that_way and sub_path(settings)) or "/"
