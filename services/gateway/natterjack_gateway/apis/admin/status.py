from collections import Counter

from msgspec import Struct
from msgspec.structs import asdict

from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.envelope import REQUESTS
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.usage import UsageQuery, UsageSum, sum_usage
from natterjack_gateway.telemetry import SystemStatus, system_status
from natterjack_runtime import VERSION

_PROBES = ("/health", "/metrics", "/admin/status", "/console/static/", "/console/context")


class GatewayStatus(Struct):
    """Of the replica that answered, since its start. Probes and the console's own files are not counted."""

    node: str
    version: str
    requests: int
    refused: int  # with a 4xx status
    failed: int  # with a 5xx status


class AdminStatus(SystemStatus):
    gateway: GatewayStatus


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
    """Sum usage by day, model, key, user, team, end user or tag. Days are in UTC; the default is the last 30."""
    return await sum_usage(request)
