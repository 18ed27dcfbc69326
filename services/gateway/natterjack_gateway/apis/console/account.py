"""A user's own API keys, teams, spending and requests. Their own and their team's limits hold for such a key."""

from litestar.params import FromPath
from msgspec import UNSET
from msgspec.structs import asdict, replace

from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_gateway.edge.auth.keys import changed, read_rotation
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.request_log import request_log
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.usage import UsageQuery, UsageSum, sum_usage
from natterjack_store.identity import keys, teams
from natterjack_store.identity.keys import Key, KeyCreate, Name, Rotation, TeamKeyCreate
from natterjack_store.identity.teams import TeamState
from natterjack_store.spending.request_log import LoggedRequest, RequestFilter


class OwnKeyCreate(TeamKeyCreate, kw_only=True):
    team_id: Name | None = None  # default: the team that pays for your own requests


@route("GET", "/console/keys", reply=list[Key])
async def list_own_keys(request: Call) -> list[Key]:
    """List your API keys with what each has spent."""
    return await request.gateway.database.read(keys.list_own_keys, _signed_in(request))


@route("POST", "/console/keys", body=OwnKeyCreate, reply=Key)
async def create_own_key(request: Call) -> Key:
    """Create an API key that acts as you. Only this reply holds its secret."""
    user_id, body = _signed_in(request), await request.read_json(OwnKeyCreate)
    principal = request.principal
    if body.team_id is None:
        body.team_id = principal.caller.team_id or None
    # Another team's list is applied to each request.
    is_same_team = (body.team_id or "") == principal.caller.team_id
    allowed = principal.models if is_same_team else None

    def is_usable(name: str) -> bool:
        model = request.gateway.jobs.fleet.find(name)
        return model is not None and model.name == name and (allowed is None or name in allowed)

    if unknown := next((name for name in body.models or () if not is_usable(name)), None):
        raise invalid("models", f"'{unknown}' is not the name of a model that you may use.")
    return await request.gateway.database.write(keys.create_own_key, user_id, KeyCreate(**asdict(body)))


@route("DELETE", "/console/keys/{key_id:str}", reply=Key)
async def revoke_own_key(request: Call, key_id: FromPath[str]) -> Key:
    """Revoke one of your keys."""
    return changed(request, await request.gateway.database.write(keys.revoke_own_key, _signed_in(request), key_id))


@route("POST", "/console/keys/{key_id:str}/rotate", body=Rotation, reply=Key)
async def rotate_own_key(request: Call, key_id: FromPath[str]) -> Key:
    """Give one of your keys a new secret. The old one stops after `grace_seconds`."""
    user_id, rotation = _signed_in(request), await read_rotation(request)
    if rotation.expires_at is not UNSET:
        raise invalid("expires_at", "only an admin can change when a key expires.")
    key = await request.gateway.database.write(keys.rotate_own_key, user_id, key_id, rotation.grace_seconds)
    return changed(request, key)


@route("GET", "/console/teams", reply=list[TeamState])
async def list_own_teams(request: Call) -> list[TeamState]:
    """List the teams that you are in, with their limits and spending."""
    return await request.gateway.database.read(teams.list_teams, of_user=_signed_in(request))


@route("GET", "/console/requests", query=RequestFilter, reply=list[LoggedRequest])
async def list_own_requests(request: Call) -> list[LoggedRequest]:
    """List your requests, your keys' included, newest first. An API key sees only its own."""
    wanted, caller = request.read_query(RequestFilter), request.principal.caller
    own = replace(wanted, user_id=caller.user_id, key_id=caller.key_id or wanted.key_id)
    return await request_log.read(request.gateway.database, own)


@route("GET", "/console/usage", query=UsageQuery, reply=list[UsageSum])
async def get_own_usage(request: Call) -> list[UsageSum]:
    """Sum your usage, your keys' included, by day, model, key or label. Days are in UTC; the default is the last 30."""
    return await sum_usage(request, _signed_in(request))


def _signed_in(call: Call) -> int:
    """A key could make another that lacks its limits, and a key would outlive an outside issuer's account."""
    principal = call.principal
    if principal.caller.key_id or not (principal.login_id or principal.is_admin):
        raise Failure(Code.FORBIDDEN, "Sign in to the console to see your spending and to manage your keys.")
    return principal.user_id
