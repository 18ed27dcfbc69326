import asyncio

from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_bus.log_watch import CHECK_SECONDS, ELECTION_SECONDS
from natterjack_contracts import subjects
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import bytes_reply, json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.state import Gateway
from natterjack_gateway.telemetry import scrape
from natterjack_runtime.process import until_beat


class Health(Struct):
    status: str
    checks: dict[str, bool]


@route("GET", "/health/live", access="public", reply=Health)
async def get_liveness() -> Health:
    """200 while the process answers."""
    return Health("ok", {})


@route("GET", "/health/ready", access="public", reply=Health)
async def get_readiness(request: Call) -> ASGIApp:
    """200 while NATS stores bills and the database takes writes, and under `up` its workers run; 503 while draining."""
    checks = await request.gateway.checks()
    status = "draining" if request.gateway.draining else "ok" if all(checks.values()) else "unavailable"
    return json_reply(Health(status, checks), 200 if status == "ok" else 503)


@route("GET", "/metrics", access="admin", produces=("text/plain",))
async def get_metrics(request: Call) -> ASGIApp:
    """Prometheus metrics."""
    return bytes_reply(await scrape(request.gateway), "text/plain; version=0.0.4; charset=utf-8")


async def background(gateway: Gateway) -> None:
    """Keeps checking the streams that readiness depends on."""
    alerts = gateway.settings.alerts
    takes_alerts = alerts.token or alerts.routes or "alerting" in gateway.supervised
    names = [subjects.USAGE, subjects.ALERTS] if takes_alerts else [subjects.USAGE]
    await asyncio.gather(*(gateway.jobs.bus.logs.watch(name).run() for name in names), _watch_queue(gateway))


async def _watch_queue(gateway: Gateway) -> None:
    """Every install has the chat queue, and what leaves it without a leader does the same to the others."""
    misses = 0
    while gateway.jobs.bus.jetstream.is_replicated:
        misses = misses + 1 if await gateway.jobs.queues.lacks_leader("chat") else 0
        gateway.queue_works = misses * CHECK_SECONDS <= ELECTION_SECONDS
        await asyncio.sleep(until_beat(CHECK_SECONDS, CHECK_SECONDS) if gateway.queue_works else 1)
