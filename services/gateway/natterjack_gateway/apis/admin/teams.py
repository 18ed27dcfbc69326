"""Teams. Their own admins see to members and keys; only the server's admins set their limits."""

from litestar.params import FromPath

from natterjack_gateway.edge.auth.keys import changed, read_rotation, warn_of_unserved_models
from natterjack_gateway.edge.auth.strangers import SMALL_BODY
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.decoding import parse_json
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.usage import UsageQuery, UsageSum, sum_usage
from natterjack_protocols.fields import convert
from natterjack_store.identity import keys, team_keys, teams
from natterjack_store.identity.keys import Key, Rotation, TeamKeyCreate
from natterjack_store.identity.membership import find_team
from natterjack_store.identity.teams import Member, MemberPage, MemberUpdate, TeamCreate, TeamState, TeamUpdate
from natterjack_store.paging import Page

TEAM = "/admin/teams/{team_id:str}"


@route("POST", "/admin/teams", access="admin", body=TeamCreate, reply=TeamState)
async def create_team(request: Call) -> TeamState:
    """Create a team."""
    team = await request.gateway.database.write(teams.create_team, await request.read_json(TeamCreate))
    warn_of_unserved_models(request, team.models)
    return team


@route("GET", "/admin/teams", access="admin", query=Page, reply=list[TeamState])
async def list_teams(request: Call) -> list[TeamState]:
    """List the teams with what each has spent."""
    return await request.gateway.database.read(teams.list_teams, request.read_query(Page))


@route("GET", TEAM, access="team", reply=TeamState)
async def get_team(request: Call, team_id: FromPath[str]) -> TeamState:
    """Show one team."""
    return await request.gateway.database.read(teams.get_team, team_id)


@route("PATCH", TEAM, access="admin", body=TeamUpdate, reply=TeamState)
async def update_team(request: Call, team_id: FromPath[str]) -> TeamState:
    """Change a team's name, limits, models or groups."""
    team = await request.gateway.database.write(teams.update_team, team_id, await request.read_json(TeamUpdate))
    warn_of_unserved_models(request, team.models)
    request.gateway.credentials.drop()
    return team


@route("DELETE", TEAM, access="admin", reply=TeamState)
async def delete_team(request: Call, team_id: FromPath[str]) -> TeamState:
    """Delete a team and revoke its keys. Its members keep their accounts, and its usage records are kept."""
    team = await request.gateway.database.write(teams.delete_team, team_id)
    request.gateway.credentials.drop()
    return team


@route("GET", f"{TEAM}/members", access="team", query=MemberPage, reply=list[Member])
async def list_members(request: Call, team_id: FromPath[str]) -> list[Member]:
    """List a team's members by id."""
    return await request.gateway.database.read(teams.list_members, team_id, request.read_query(MemberPage))


@route("PUT", f"{TEAM}/members/{{user:str}}", access="team", body=MemberUpdate, reply=Member)
async def set_member(request: Call, team_id: FromPath[str], user: FromPath[str]) -> Member:
    """Add a user to a team, by id or email, or change their role in it. The body is optional."""
    role = convert(parse_json(await request.read(SMALL_BODY) or b"{}"), MemberUpdate).role
    member = await request.gateway.database.write(teams.set_member, team_id, user, role, request.principal)
    request.gateway.credentials.drop(member.id)
    return member


@route("DELETE", f"{TEAM}/members/{{user:str}}", access="team", reply=Member)
async def remove_member(request: Call, team_id: FromPath[str], user: FromPath[str]) -> Member:
    """Take a user out of a team, and revoke their keys of that team."""
    member = await request.gateway.database.write(teams.remove_member, team_id, user, request.principal)
    request.gateway.credentials.drop(member.id)
    return member


@route("GET", f"{TEAM}/keys", access="team", query=Page, reply=list[Key])
async def list_team_keys(request: Call, team_id: FromPath[str]) -> list[Key]:
    """List a team's keys."""
    return await request.gateway.database.read(keys.list_keys, request.read_query(Page), team_id)


@route("POST", f"{TEAM}/keys", access="team", body=TeamKeyCreate, reply=Key)
async def create_team_key(request: Call, team_id: FromPath[str]) -> Key:
    """Create a key of the team, with an account of its own. Only this reply holds its secret."""
    wanted = await request.read_json(TeamKeyCreate)
    key = await request.gateway.database.write(team_keys.create_team_key, team_id, wanted, request.principal)
    warn_of_unserved_models(request, key.models)
    return changed(request, key)


@route("POST", f"{TEAM}/keys/{{key_id:str}}/rotate", access="team", body=Rotation, reply=Key)
async def rotate_team_key(request: Call, team_id: FromPath[str], key_id: FromPath[str]) -> Key:
    """Give a new secret to a key that you made for the team."""
    rotation, database = await read_rotation(request), request.gateway.database
    return changed(
        request, await database.write(team_keys.rotate_team_key, team_id, key_id, rotation, request.principal)
    )


@route("DELETE", f"{TEAM}/keys/{{key_id:str}}", access="team", reply=Key)
async def revoke_team_key(request: Call, team_id: FromPath[str], key_id: FromPath[str]) -> Key:
    """Revoke one of the team's keys."""
    return changed(request, await request.gateway.database.write(team_keys.revoke_team_key, team_id, key_id))


@route("GET", f"{TEAM}/usage", access="team", query=UsageQuery, reply=list[UsageSum])
async def get_team_usage(request: Call, team_id: FromPath[str]) -> list[UsageSum]:
    """Sum what the team has paid for. Days are in UTC; the default is the last 30."""
    return await sum_usage(request, team_id=(await request.gateway.database.read(find_team, team_id)).id)
