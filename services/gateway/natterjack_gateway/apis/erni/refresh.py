from msgspec import Struct

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.apis.erni.limits import limit_stranger, limit_user
from natterjack_gateway.edge.auth.sign_in import SMALL_BODY, SessionTokens, session_reply
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_store.identity.logins import principal_for_login, rotate_login


class RefreshRequest(Struct):
    refresh_token: str


@route("POST", "/api/auth/refresh", access="public", body=RefreshRequest, reply=SessionTokens)
async def refresh_session(request: Call) -> SessionTokens:
    """Trade a refresh token, which works once, for a new pair of tokens."""
    body = await request.read_json(RefreshRequest, SMALL_BODY)
    database, tokens = request.gateway.database, request.gateway.credentials.tokens
    refusal = Failure(Code.UNAUTHENTICATED, "The refresh token is wrong, expired, used or revoked.")
    claims = tokens.read("refresh", body.refresh_token)
    if not claims or (holder := await database.read(principal_for_login, claims["sid"])) is None:
        await limit_stranger(request)
        raise refusal
    if not holder.is_admin:
        await limit_user(request, holder.user_id)  # before the token is spent, or a 429 would sign the user out
    if signed_in := await database.write(rotate_login, claims["sid"], claims["gen"], tokens.login_seconds):
        return session_reply(request, signed_in, "Token refreshed")
    raise refusal
