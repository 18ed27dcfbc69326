from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route


class LiteLlmReadiness(Struct):
    status: str
    db: str


@route("GET", "/health/liveliness", "/health/liveness", access="public", reply=str)
async def get_litellm_liveness() -> ASGIApp:
    """200 while the process answers."""
    return json_reply("I'm alive!")


@route("GET", "/health/readiness", access="public", reply=LiteLlmReadiness)
async def get_litellm_readiness(request: Call) -> ASGIApp:
    """200 when /health/ready is."""
    checks = await request.gateway.checks()
    is_ready = all(checks.values()) and not request.gateway.draining
    state = LiteLlmReadiness(
        "healthy" if is_ready else "unhealthy", "connected" if checks["database"] else "disconnected"
    )
    return json_reply(state, 200 if is_ready else 503)
