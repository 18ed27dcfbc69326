"""ERNI-KI's limit on requests a minute, which all replicas share."""

import math
import time

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.auth.guard import visitor
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.proxies import limited_address
from natterjack_store.spending import counters


async def limit_rate(call: Call) -> None:
    """Call it first in each of ERNI-KI's limited routes. The guard has counted the strangers that it refused."""
    if (principal := await visitor(call)) is None:
        await limit_stranger(call)
    elif not principal.is_admin:
        await limit_user(call, principal.user_id)


async def limit_stranger(call: Call) -> None:
    await _count(call, f"erni:from:{limited_address(call.scope)}", call.gateway.settings.auth.erni_anonymous_rpm)


async def limit_user(call: Call, user_id: int) -> None:
    await _count(call, f"erni:user:{user_id}", call.gateway.settings.auth.erni_user_rpm)


async def _count(call: Call, counter: str, most: int) -> None:
    if not most:
        return
    window = await call.gateway.database.write(counters.hit, counter, 60)
    call.add_headers(
        {
            "X-RateLimit-Limit": str(most),
            "X-RateLimit-Remaining": str(max(most - window.hits, 0)),
            "X-RateLimit-Reset": str(math.ceil(window.expires)),
        }
    )
    if window.hits > most:
        message = f"The limit is {most} requests a minute."
        raise Failure(Code.RATE_LIMITED, message, retry_after=max(window.expires - time.time(), 1))
