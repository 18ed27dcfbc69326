"""Around every request: its id, its log line and row, its metrics and its span."""

import os
import re
import time
from typing import Any

from litestar.types import ASGIApp

from natterjack_gateway.edge.call import header_of
from natterjack_gateway.edge.request_log import request_log
from natterjack_gateway.pipeline.receipt import Receipt
from natterjack_gateway.state import Gateway
from natterjack_runtime.logs import caller, log, request_id
from natterjack_runtime.metrics import Counter, Histogram
from natterjack_runtime.tracing import span

REQUESTS = Counter("http_requests", "HTTP requests, by route and status.", "route", "status")
ERRORS = Counter("http_errors", "Requests that ended in an error, one inside a stream included.", "code")
SECONDS = Histogram("http_request_seconds", "Time to the end of the reply.", "route")

_USABLE_ID = re.compile(r"[\w.:-]{1,128}", re.ASCII)
_PROBES = ("live", "ready", "liveliness", "liveness", "readiness")
_UNLOGGED = frozenset({"/metrics", "/admin/status"} | {f"/health/{name}" for name in _PROBES})


class Envelope:
    def __init__(self, app: ASGIApp, gateway: Gateway) -> None:
        self._app = app
        self._gateway = gateway

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        given = header_of(scope, b"x-request-id")
        identifier = given if given and _USABLE_ID.fullmatch(given) else os.urandom(12).hex()
        request_id.set(identifier)
        caller.set(None)  # a connection's next request may inherit the last one's context
        receipt = Receipt()
        state: dict[str, Any] = {
            "receipt": receipt,
            "gateway": self._gateway,
            "headers": [(b"x-request-id", identifier.encode()), (b"x-content-type-options", b"nosniff")],
        }
        scope["state"] = state
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        state["send_body"] = send  # for the many pieces of a stream, which no layer between has to see
        status = 0
        first_byte: float | None = None

        def send_with_headers(message: Any) -> Any:
            nonlocal status, first_byte
            if not status:
                status, first_byte = message["status"], time.monotonic() - began
                message["headers"] = [*message["headers"], *state["headers"], *receipt.headers()]
                if self._gateway.draining:
                    message["headers"].append((b"connection", b"close"))
            return send(message)

        began = time.monotonic()
        with span("HTTP", "server", header_of(scope, b"traceparent")) as traced:
            try:
                await self._app(scope, receive, send_with_headers)
            finally:
                del state["send_body"]  # it refers to the scope, and a cycle would keep the prompt until a collection
                # The template, as the path itself may hold a file's name.
                route = scope.get("path_template", "unmatched")
                seconds = time.monotonic() - began
                _account(scope["method"], route, status, state.get("code"), seconds)
                request_log.add(state, scope["method"], route, status, seconds, first_byte)
                if traced:
                    if status >= 500 or (status < 400 and "code" in state):
                        traced.set_attributes({"error.type": state.get("code") or str(status)})
                    traced.update_name(f"{scope['method']} {route}")
                    traced.set_attributes(
                        {
                            "http.request.method": scope["method"],
                            "http.route": route,
                            "http.response.status_code": status,
                        }
                    )


def _account(method: str, route: str, status: int, code: str | None, seconds: float) -> None:
    REQUESTS.add(1, route, str(status))
    SECONDS.observe(seconds, route)
    if code:
        ERRORS.add(1, code)
    if route not in _UNLOGGED:
        log.info("request.ended", method=method, route=route, status=status, code=code, ms=round(seconds * 1000))
