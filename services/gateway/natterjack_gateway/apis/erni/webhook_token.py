"""The webhook's credential, and the three ways to show it."""

import base64
import hashlib
import hmac

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.auth.webhook_token import webhook_token
from natterjack_gateway.edge.call import Call
from natterjack_gateway.state import Gateway
from natterjack_runtime.logs import log

TOKEN_FILE = "alerts_token"


async def background(gateway: Gateway) -> None:
    """Leaves a generated token where Alertmanager's `credentials_file` can read it."""
    if gateway.settings.alerts.token is None:
        path = gateway.settings.data_folder / TOKEN_FILE
        try:
            path.touch(0o600)
            path.write_text(f"{webhook_token(gateway)}\n")
        except OSError:
            log.debug("alerts.token_not_written")  # a replica may have no data folder; admins can ask for it


async def read_authentic_body(request: Call) -> bytes:
    token = webhook_token(request.gateway).encode()
    if hmac.compare_digest(_digest(_presented_secret(request)), _digest(token)):
        return await request.read()
    if signature := request.header(b"x-signature"):
        body = await request.read_from_stranger()
        given = signature.strip().lower().removeprefix("sha256=").encode()
        if hmac.compare_digest(given, hmac.digest(token, body, "sha256").hex().encode()):
            return body
    advice = "Send the alerts token as Bearer or as the basic password, or sign the body in `X-Signature`."
    raise Failure(Code.UNAUTHENTICATED, f"The webhook's credentials are missing or wrong. {advice}")


def _presented_secret(request: Call) -> bytes:
    scheme, _, value = (request.header(b"authorization") or "").encode("latin-1").partition(b" ")
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip() if scheme.lower() == b"bearer" else b""


def _digest(secret: bytes) -> bytes:
    """Of one length, so that comparing does not tell the token's."""
    return hashlib.sha256(secret).digest()
