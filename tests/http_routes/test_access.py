"""Who may call what, over the whole route table. A new public route fails here until it is listed."""

import re

import pytest
from litestar.routes import HTTPRoute

from natterjack_gateway.app import build_litestar
from natterjack_gateway.schema import http_routes
from tests.harness.accounts import Account
from tests.harness.stack import Stack
from tests.teams.support import new_member, new_team

PUBLIC = {
    "/",
    "/api/auth/login",
    "/api/auth/logout",
    "/api/auth/redeem",
    "/api/auth/refresh",
    "/api/auth/signup",
    "/api/models",
    "/api/ping",
    "/api/v1/health",
    "/auth/oidc/callback",
    "/auth/oidc/login",
    "/console/context",
    "/console/static/{path}",
    "/docs",
    "/docs/{name}",
    "/health",
    "/health/live",
    "/health/liveliness",
    "/health/liveness",
    "/health/readiness",
    "/health/ready",
    "/openapi.json",
}
APP = build_litestar(None)
ROUTES = sorted((method, path, handler.opt["spec"].access) for method, path, handler in http_routes(APP))
GUARDED = [(method, path) for method, path, _ in ROUTES if path not in PUBLIC]
ADMINS = [(m, path) for m, path, access in ROUTES if access == "admin" or path.startswith(("/admin", "/metrics"))]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """With no limit on strangers, whose 429 would hide a missing 401."""
    with Stack(tmp_path_factory.mktemp("access"), "[auth]\nerni_anonymous_rpm = 0", workers="ledger") as stack:
        yield stack


def statuses(client, routes, **ids):
    def filled(path):
        return re.sub(r"\{(\w+)\}", lambda name: str(ids.get(name[1], 1)), path)

    return {(m, path): client.request(m, filled(path), json={}).status_code for m, path in routes}


def test_no_route_escapes_the_table():
    """The guard goes by what `route` declares, so a handler made some other way would have none."""
    handlers = [h for r in APP.routes if isinstance(r, HTTPRoute) for h in r.route_handlers]
    assert all("spec" in handler.opt or handler.http_methods == {"OPTIONS"} for handler in handlers)
    assert [r.path for r in APP.routes if not isinstance(r, HTTPRoute)] == ["/v1/ai/chat/ws"]


@pytest.mark.parametrize(
    "headers",
    [{}, {"Authorization": "Bearer nj-wrong"}, {"Cookie": "__session=a.b.c"}, {"x-user-id": "1"}],
    ids=["nothing", "wrong key", "wrong cookie", "x-user-id"],
)
def test_every_other_route_refuses_a_stranger(stack, headers):
    stranger = stack.client(None)
    stranger.headers.update(headers)
    signed = {(method, "/uploads/signed/{file_id}"): 403 for method in ("GET", "HEAD")}
    assert statuses(stranger, GUARDED) == dict.fromkeys(GUARDED, 401) | signed


def test_admin_routes_refuse_users_and_keys(stack):
    for client in (Account(stack).client, stack.new_client(), stack.new_client(user_id=1)):
        assert statuses(client, ADMINS) == dict.fromkeys(ADMINS, 403)


def test_a_teams_routes_are_for_its_own_admins_who_get_no_other_admin_route(stack):
    team, other = new_team(stack), new_team(stack)
    boss, member = new_member(stack, team, "admin"), new_member(stack, team)
    ids = {"team_id": team, "user": member.email, "key_id": stack.new_key(team_id=team)["id"]}
    outsiders = [new_member(stack, other, role).client for role in ("member", "admin")]
    for client in (*outsiders, member.client, stack.new_client(user_id=int(boss.id), team_id=team)):
        assert statuses(client, ADMINS, **ids) == dict.fromkeys(ADMINS, 403)
    allowed = {(m, path) for (m, path), status in statuses(boss.client, ADMINS, **ids).items() if status != 403}
    assert {(m, path.removeprefix("/admin/teams/{team_id}")) for m, path in allowed} == {
        *(("GET", path) for path in ("", "/members", "/keys", "/usage", "/requests")),
        *((method, "/members/{user}") for method in ("PUT", "DELETE")),
        ("POST", "/keys"),
        ("DELETE", "/keys/{key_id}"),
    }
