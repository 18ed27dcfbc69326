"""Who may make an account, and how many."""

import math
import re
import time
from urllib.parse import urlsplit

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.proxies import is_from_this_machine, limited_address
from natterjack_runtime.addresses import is_loopback
from natterjack_store.spending import counters


def signup_is_open(call: Call) -> bool:
    return call.gateway.settings.auth.password_sign_in and _why_closed(call) is None


def require_open_signup(call: Call) -> None:
    if not call.gateway.settings.auth.password_sign_in:
        raise Failure(Code.FORBIDDEN, "Signing up with a password is turned off on this server.")
    if reason := _why_closed(call):
        raise Failure(Code.FORBIDDEN, f"{reason} An admin can make an account, or set `signup` in [auth].")


async def count_signup(call: Call) -> None:
    """Only someone on the machine of a gateway that nobody else reaches, and that gives no credit, has no limit."""
    settings = call.gateway.settings
    most = settings.auth.signups_per_hour
    is_private = is_loopback(settings.host) and is_from_this_machine(call.scope)
    if not most or (is_private and not settings.auth.signup_credits_eur):
        return
    window = await call.gateway.database.write(counters.hit, f"signup:from:{limited_address(call.scope)}", 3600)
    if window.hits > most:
        wait = max(window.expires - time.time(), 1)
        message = f"The limit is {most} sign-ups an hour from one address. Try again in {math.ceil(wait / 60)} min."
        raise Failure(Code.RATE_LIMITED, message, retry_after=wait)


def _why_closed(call: Call) -> str | None:
    settings = call.gateway.settings
    if not settings.auth.signup_is_open(settings.host):
        return "Sign-up is closed."
    if settings.auth.signup is None:
        # Any site can point its own name at 127.0.0.1, and its page then counts as ours in the visitor's browser.
        host = re.sub(r":\d*$", "", call.header(b"host") or "localhost").strip("[]").lower()
        if not is_loopback(host) and host != urlsplit(settings.public_url or "").hostname:
            return "Sign-up is open only to requests whose Host is localhost or that of `public_url`."
    return None
