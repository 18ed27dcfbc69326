"""Tokens that let a browser open one live connection without holding lasting credentials."""

import asyncio
import re
from datetime import timedelta

import msgspec
from msgspec import Struct

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import timestamp
from natterjack_gateway.edge.routes import route
from natterjack_store.identity.tickets import issue_ticket
from natterjack_store.sql import now

START_SECONDS = 60
GEMINI_SESSION = timedelta(minutes=30)
GEMINI_URL = "https://generativelanguage.googleapis.com"
GEMINI_PATIENCE_SECONDS = 15


class LiveToken(Struct):
    token: str
    expires_in: int = START_SECONDS


class _GeminiToken(Struct):
    name: str


@route("GET POST", "/api/live/token", reply=LiveToken)
async def create_live_token(request: Call) -> LiveToken:
    """Make a token that opens the chat WebSocket once; with `live_provider` set, one for Gemini Live instead."""
    request.add_headers({"Cache-Control": "no-store"})
    if name := request.gateway.settings.auth.live_provider:
        return LiveToken(await _ask_gemini(request, name))
    return LiveToken(await request.gateway.database.write(issue_ticket, "live", request.principal, START_SECONDS))


async def _ask_gemini(request: Call, name: str) -> str:
    provider = request.gateway.settings.providers.get(name)
    if provider is None or provider.kind != "gemini":
        raise Failure(Code.UNAVAILABLE, f"The setting auth.live_provider: '{name}' is not a provider of kind gemini.")
    if request.principal.allowances or request.principal.models is not None:
        raise Failure(
            Code.FORBIDDEN, "Gemini Live is not metered, so it is closed to a caller with a budget or limits."
        )
    # Imported here, as most gateways never call out.
    from natterjack_runtime.refusals import refusal
    from natterjack_runtime.upstream import NETWORK_ERRORS, broken, open_session, read_body, unreachable

    # Only v1alpha has ephemeral tokens.
    url = re.sub(r"/v1\w*$", "", (provider.base_url or GEMINI_URL).rstrip("/")) + "/v1alpha/auth_tokens"
    wanted = {
        "uses": 1,
        "newSessionExpireTime": timestamp(now() + timedelta(seconds=START_SECONDS)),
        "expireTime": timestamp(now() + GEMINI_SESSION),
    }
    headers = {"x-goog-api-key": provider.api_key or "", **provider.headers}
    try:
        async with (
            asyncio.timeout(GEMINI_PATIENCE_SECONDS),
            open_session() as session,
            session.post(url, json=wanted, headers=headers, allow_redirects=False, proxy=provider.proxy) as response,
        ):
            if response.status != 200:
                # The caller sent nothing that could be at fault.
                raise Failure(Code.PROVIDER_ERROR, str(await refusal(response, name, headers.values())))
            return msgspec.json.decode(await read_body(response, name, 1 << 20), type=_GeminiToken).name
    except NETWORK_ERRORS as error:
        raise unreachable(name, error) from None
    except ValueError:
        raise broken(name, "sent no token") from None
