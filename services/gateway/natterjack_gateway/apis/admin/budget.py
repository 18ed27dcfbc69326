"""The server's own budget, and the notifications about every budget."""

import asyncio

from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.notices import Notices
from natterjack_gateway.state import Gateway
from natterjack_runtime.process import every
from natterjack_store.spending import limits
from natterjack_store.spending.limits import Limits, LimitsUpdate


@route("GET", "/admin/budget", access="admin", reply=Limits)
async def get_server_budget(request: Call) -> Limits:
    """Show the limits of all callers together, and what they have spent in the budget's period."""
    return await request.gateway.database.read(limits.get_server_limits)


@route("PATCH", "/admin/budget", access="admin", body=LimitsUpdate, reply=Limits)
async def set_server_budget(request: Call) -> Limits:
    """Set the budget and rate limits of all callers together."""
    state = await request.gateway.database.write(limits.set_server_limits, await request.read_json(LimitsUpdate))
    request.gateway.credentials.drop()
    return state


async def background(gateway: Gateway) -> None:
    notices = Notices(gateway)
    await asyncio.gather(every(2, notices.check_budgets), every(10, notices.check_expiries))
