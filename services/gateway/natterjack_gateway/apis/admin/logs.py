"""The request log and the audit log."""

import contextlib
from functools import partial

from litestar.params import FromPath
from msgspec.structs import replace

from natterjack_contracts.errors import Failure
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.request_log import request_log
from natterjack_gateway.edge.routes import route
from natterjack_gateway.state import Gateway
from natterjack_runtime.process import every
from natterjack_store.identity import audit
from natterjack_store.identity.audit import AuditEntry, AuditFilter
from natterjack_store.identity.membership import find_team
from natterjack_store.spending.request_log import (
    CountFilter,
    LoggedRequest,
    RequestFilter,
    UnauthenticatedSum,
    count_unauthenticated,
)

WRITE_SECONDS = 1


@route("GET", "/admin/requests", access="admin", query=RequestFilter, reply=list[LoggedRequest])
async def list_all_requests(request: Call) -> list[LoggedRequest]:
    """List the requests of known callers, newest first, with each route tried and why it failed."""
    return await request_log.read(request.gateway.database, request.read_query(RequestFilter))


@route("GET", "/admin/teams/{team_id:str}/requests", access="team", query=RequestFilter, reply=list[LoggedRequest])
async def list_team_requests(request: Call, team_id: FromPath[str]) -> list[LoggedRequest]:
    """List the requests that a team paid for, or would have, newest first."""
    database = request.gateway.database
    team = await database.read(find_team, team_id)
    return await request_log.read(database, replace(request.read_query(RequestFilter), team_id=team.id))


@route("GET", "/admin/requests/unauthenticated", access="admin", query=CountFilter, reply=list[UnauthenticatedSum])
async def count_unauthenticated_requests(request: Call) -> list[UnauthenticatedSum]:
    """Count the requests that had no valid credentials, by route and status."""
    return await request.gateway.database.read(count_unauthenticated, request.read_query(CountFilter))


@route("GET", "/admin/audit", access="admin", query=AuditFilter, reply=list[AuditEntry])
async def list_changes(request: Call) -> list[AuditEntry]:
    """List who changed which key, user, team or model, newest first."""
    return await request.gateway.database.read(audit.list_entries, request.read_query(AuditFilter))


async def background(gateway: Gateway) -> None:
    try:
        await every(WRITE_SECONDS, partial(request_log.write, gateway.database))
    finally:
        with contextlib.suppress(Failure):
            await request_log.write(gateway.database)
