from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

from msgspec import UNSET, Struct, UnsetType, field
from msgspec.structs import asdict

from natterjack_contracts.money import to_eur
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.envelope import REQUESTS
from natterjack_gateway.edge.routes import route
from natterjack_gateway.telemetry import SystemStatus, system_status
from natterjack_runtime import VERSION
from natterjack_store.sql import now
from natterjack_store.usage import Dimension, sums_by

_PROBES = ("/health", "/metrics", "/admin/status", "/console/")


class GatewayStatus(Struct):
    """Of the replica that answered, since its start. Probes and the console's own files are not counted."""

    node: str
    version: str
    requests: int
    refused: int  # with a 4xx status
    failed: int  # with a 5xx status


class AdminStatus(SystemStatus):
    gateway: GatewayStatus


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


@route("GET", "/admin/status", access="admin", reply=AdminStatus)
async def get_status(request: Call) -> AdminStatus:
    """Show this gateway's counts, the workers, their queues and the providers' health."""
    by_class: Counter[str] = Counter()
    for (path, status), count in REQUESTS.values.items():
        if not path.startswith(_PROBES):
            by_class[status[0]] += int(count)
    own = GatewayStatus(request.gateway.jobs.bus.link.node, VERSION, by_class.total(), by_class["4"], by_class["5"])
    return AdminStatus(**asdict(await system_status(request.gateway)), gateway=own)


@route("GET", "/admin/usage", access="admin", query=UsageQuery, reply=list[UsageSum])
async def get_usage(request: Call) -> list[UsageSum]:
    """Sum usage by day, model, key or user. Days are in UTC; the default is the last 30."""
    query, today = request.read_query(UsageQuery), now().date()
    first, last = query.since or today - timedelta(days=29), query.until or today
    sums = await request.gateway.database.read(sums_by, list(dict.fromkeys(query.by)), first, last)
    return [UsageSum(s.requests, s.input_tokens, s.output_tokens, to_eur(s.cost), **s.labels) for s in sums]
