"""The one guard, on every route."""

from typing import Any

from litestar.connection import ASGIConnection
from litestar.handlers import BaseRouteHandler

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.call import header_of
from natterjack_gateway.edge.routes import RouteSpec
from natterjack_gateway.state import Gateway


def presented_token(scope: Any) -> str | None:
    scheme, _, token = (header_of(scope, b"authorization") or "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else header_of(scope, b"x-api-key")


async def require_credentials(connection: ASGIConnection[Any, Any, Any, Any], handler: BaseRouteHandler) -> None:
    spec: RouteSpec | None = handler.opt.get("spec")
    # A WebSocket signs in with its first message, and Litestar's own OPTIONS routes have nothing to guard.
    if spec is None or spec.access == "public":
        return
    scope = connection.scope
    gateway: Gateway = scope["state"]["gateway"]
    if not (token := presented_token(scope)):
        raise Failure(Code.UNAUTHENTICATED, "No credentials. Send an API key as `Authorization: Bearer KEY`.")
    if (principal := await gateway.credentials.identify(token)) is None:
        raise Failure(Code.UNAUTHENTICATED, "The API key or token is wrong, expired or revoked.")
    if spec.access == "admin" and not principal.is_admin:
        raise Failure(Code.FORBIDDEN, "This route is for admins.")
    scope["user"] = principal
