"""The one guard, on every route."""

from collections.abc import Awaitable, Callable
from typing import Any

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.auth.credentials import ADMIN
from natterjack_gateway.edge.call import Call, header_of
from natterjack_gateway.edge.labels import with_header_tags
from natterjack_gateway.edge.origins import is_from_own_page
from natterjack_gateway.edge.routes import RouteSpec
from natterjack_store.identity.access import Principal

SESSION_COOKIE = "__session"
# The name of a route's or an API's option: what to do before a request is refused for its credentials.
BEFORE_REFUSAL = "before_refusal"
BeforeRefusal = Callable[[Call], Awaitable[None]]


def presented_token(scope: Any) -> str | None:
    scheme, _, token = (header_of(scope, b"authorization") or "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    return (
        header_of(scope, b"x-api-key") or (header_of(scope, b"x-litellm-api-key") or "").removeprefix("Bearer ") or None
    )


def session_cookie(call: Call) -> str | None:
    """A browser may hold one for `/` and one for our sub-path, and sends the one with the longer path first."""
    for cookie in (call.header(b"cookie") or "").split(";"):
        name, _, value = cookie.partition("=")
        if name.strip() == SESSION_COOKIE:
            return value.strip(' "')
    return None


def refuse_forged_write(call: Call) -> None:
    """For credentials that a browser adds by itself, whichever page asks."""
    if call.method not in ("GET", "HEAD") and not is_from_own_page(call):
        raise Failure(Code.FORBIDDEN, "A page of another origin can't write with the session cookie. See cors_origins.")


async def authenticate(call: Call) -> Principal:
    credentials = call.gateway.credentials
    if token := presented_token(call.scope):
        principal = await credentials.identify(token)
    elif call.scope["state"].get("from_trusted_proxy") and (user_id := call.header(b"x-user-id")):
        refuse_forged_write(call)
        if (principal := await credentials.vouched_for(user_id)) is None:
            raise Failure(Code.UNAUTHENTICATED, "x-user-id names no user who may sign in.")
    elif token := session_cookie(call):
        refuse_forged_write(call)
        principal = await credentials.identify(token)
    else:
        message = "No credentials. Send an API key or a login token as `Authorization: Bearer TOKEN`."
        raise Failure(
            Code.UNAUTHENTICATED, message + " x-user-id alone proves nothing." * bool(call.header(b"x-user-id"))
        )
    if principal is None:
        raise wrong_token()
    call.scope["state"]["receipt"].caller = principal.caller
    return principal


async def visitor(call: Call) -> Principal | None:
    """For a public route that treats a known caller differently."""
    if "user" in call.scope:
        return call.principal
    try:
        return await authenticate(call)
    except Failure as failure:
        if failure.problem.status >= 500:
            raise
        return None


def wrong_token() -> Failure:
    return Failure(Code.UNAUTHENTICATED, "The API key or token is wrong, expired or revoked.")


async def require_credentials(call: Call) -> None:
    """Runs before each HTTP handler; as one of Litestar's guards it would cost a copy of the handler each time.

    A WebSocket signs in with its first message.
    """
    handler = call.route_handler
    spec: RouteSpec | None = handler.opt.get("spec")
    if spec is None or spec.access == "public":  # Litestar's own OPTIONS routes have no spec
        return
    try:
        principal = await authenticate(call)
    except Failure:
        before_refusal: BeforeRefusal | None = handler.opt.get(BEFORE_REFUSAL)
        if before_refusal:
            await before_refusal(call)
        raise
    if spec.access == "admin" and not principal.is_admin:
        raise Failure(Code.FORBIDDEN, "This route is for admins.")
    if spec.access == "team" and not (principal.is_admin or call.path_params["team_id"] in principal.manages):
        raise Failure(Code.FORBIDDEN, "This route is for the team's admins and the server's.")
    if principal is ADMIN and spec.access == "user":
        principal = await call.gateway.credentials.admin_with_limits()
    if tags := call.header(b"x-natterjack-tags"):
        principal = with_header_tags(principal, tags)
    call.act_as(principal)
