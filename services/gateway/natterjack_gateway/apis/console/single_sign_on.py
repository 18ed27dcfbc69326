"""Signing in to the console through an OpenID provider. Any gateway can finish what another began."""

import hmac
import secrets
import time
from html import escape
from typing import TYPE_CHECKING

import jwt
from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.auth.guard import SESSION_COOKIE
from natterjack_gateway.edge.auth.sign_in import set_cookie
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import bytes_reply
from natterjack_gateway.edge.routes import route
from natterjack_runtime.secrets import derive_key
from natterjack_runtime.settings.auth import OidcSettings
from natterjack_store.identity.single_sign_on import Attempt, sign_in

if TYPE_CHECKING:
    from natterjack_gateway.edge.auth.oidc import Provider

CALLBACK = "/auth/oidc/callback"
ATTEMPT_COOKIE = "__sign_in"
ATTEMPT_SECONDS = 600
_PAGE = """<!doctype html><html lang="en"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta charset="utf-8"><title>Not signed in</title><link rel="icon" href="../../console/static/icon.svg">
<link rel="stylesheet" href="../../console/static/styles/base.css">
<link rel="stylesheet" href="../../console/static/styles/pages.css">
<link rel="stylesheet" href="../../console/static/styles/shell.css">
<main class="sign-in"><div class="card stack"><h1>Not signed in</h1><p>{}</p>
<a href="../../">Back to signing in</a></div></main></html>"""


class Answer(Struct):
    state: str = ""
    code: str = ""
    error: str = ""


@route("GET", "/auth/oidc/login", access="public", produces=("text/html",))
async def begin_single_sign_on(request: Call) -> ASGIApp:
    """Send the browser to the identity provider."""
    provider, _ = _provider(request)
    state, nonce, verifier = (secrets.token_urlsafe(48) for _ in range(3))
    attempt = Attempt(state, nonce, verifier, request.origin + CALLBACK)
    try:
        url = await provider.authorization_url(attempt)
    except Failure as failure:
        return _explain(request, failure)
    kept = jwt.encode({"attempt": attempt, "exp": int(time.time()) + ATTEMPT_SECONDS}, _key(request), "HS256")
    set_cookie(request, ATTEMPT_COOKIE, kept, ATTEMPT_SECONDS)
    return _redirect(request, url)


@route("GET", CALLBACK, access="public", query=Answer, produces=("text/html",))
async def finish_single_sign_on(request: Call) -> ASGIApp:
    """Take the identity provider's answer, set the session cookie, and open the console."""
    (provider, oidc), gateway, answer = _provider(request), request.gateway, request.read_query(Answer)
    auth = gateway.settings.auth
    try:
        if answer.error or not answer.code:  # first, as some providers send an error without the state
            word = answer.error if answer.error.isidentifier() else "no code"
            raise Failure(Code.UNAUTHENTICATED, f"The identity provider did not sign you in ({word[:60]}).")
        attempt = _attempt_of(request, answer.state)
        set_cookie(request, ATTEMPT_COOKIE, "", 0)
        person = await provider.identify(attempt, answer.code)
        signed_in = await gateway.database.write(sign_in, person, auth, oidc, auth.token_seconds)
        if signed_in is None:
            raise Failure(Code.FORBIDDEN, "You are in none of the groups that may use this server.")
    except Failure as failure:
        return _explain(request, failure)
    gateway.credentials.drop(signed_in.user.id)
    set_cookie(request, SESSION_COOKIE, gateway.credentials.tokens.write("access", signed_in), auth.token_seconds)
    return _redirect(request, "../../")


def _provider(call: Call) -> tuple["Provider", OidcSettings]:
    if (settings := call.gateway.settings.auth.oidc) is None:
        raise Failure(Code.NOT_FOUND, "Single sign-on is not set up. Add [auth.oidc] to the settings.")
    from natterjack_gateway.edge.auth.oidc import Provider  # Authlib is slow to load, and most gateways never need it

    return call.app.state.setdefault("oidc", Provider(settings)), settings


def _attempt_of(call: Call, state: str) -> Attempt:
    """The cookie ties the answer to the browser that asked, so no link can sign someone in to another's account."""
    try:
        attempt = Attempt(*jwt.decode(call.cookies.get(ATTEMPT_COOKIE, ""), _key(call), ["HS256"])["attempt"])
        if hmac.compare_digest(attempt.state.encode(), state.encode()):
            return attempt
    except jwt.PyJWTError:
        pass
    message = (
        f"This sign-in took more than {ATTEMPT_SECONDS // 60} minutes, or began in another tab or at another address."
    )
    raise Failure(Code.INVALID_REQUEST, f"{message} Try again at {call.origin}.")


def _key(call: Call) -> bytes:
    return derive_key(call.gateway.secret_key, "sign-in attempt")


def _redirect(call: Call, url: str) -> ASGIApp:
    call.add_headers({"Location": url, "Cache-Control": "no-store", "Referrer-Policy": "no-referrer"})
    return bytes_reply(b"", "text/html", 303)


def _explain(call: Call, failure: Failure) -> ASGIApp:
    call.scope["state"]["code"] = failure.problem.code
    policy = "default-src 'none'; style-src 'self'; img-src 'self'; frame-ancestors 'none'"
    call.add_headers({"Cache-Control": "no-store", "Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"})
    return bytes_reply(_PAGE.format(escape(failure.problem.message)).encode(), "text/html", failure.problem.status)
