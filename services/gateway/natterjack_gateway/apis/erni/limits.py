"""ERNI-KI's limit on requests a minute, which all replicas share."""

import math
import time

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.call import Call
from natterjack_store import counters


async def limit_rate(call: Call) -> None:
    """Call it first in each of ERNI-KI's limited routes."""
    if call.principal.is_admin:
        return
    most = 100
    window = await call.gateway.database.write(counters.hit, f"erni:user:{call.principal.user_id}", 60)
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
