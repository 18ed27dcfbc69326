from datetime import date, timedelta
from decimal import Decimal

from msgspec import UNSET, Struct, UnsetType, field

from natterjack_contracts.money import to_eur
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.telemetry import SystemStatus, system_status
from natterjack_store.sql import now
from natterjack_store.usage import Dimension, sums_by


class UsageQuery(Struct):
    by: list[Dimension] = field(default_factory=lambda: ["day"])
    since: date | None = None
    until: date | None = None


class UsageSum(Struct):
    requests: int
    input_tokens: int
    output_tokens: int
    cost_eur: Decimal
    day: str | UnsetType = UNSET
    model: str | UnsetType = UNSET
    key_id: str | UnsetType = UNSET
    user_id: int | UnsetType = UNSET


@route("GET", "/admin/status", access="admin", reply=SystemStatus)
async def get_status(request: Call) -> SystemStatus:
    """Show the workers, their queues and the providers' health."""
    return await system_status(request.gateway)


@route("GET", "/admin/usage", access="admin", query=UsageQuery, reply=list[UsageSum])
async def get_usage(request: Call) -> list[UsageSum]:
    """Sum usage by day, model, key or user. Days are in UTC; the default is the last 30."""
    query, today = request.read_query(UsageQuery), now().date()
    first, last = query.since or today - timedelta(days=29), query.until or today
    sums = await request.gateway.database.read(sums_by, list(dict.fromkeys(query.by)), first, last)
    return [UsageSum(s.requests, s.input_tokens, s.output_tokens, to_eur(s.cost), **s.labels) for s in sums]
