"""Who may call what, over the whole route table. A new public route fails here until it is listed."""

import re

import pytest
from litestar.routes import HTTPRoute

from natterjack_gateway.app import build_litestar
from natterjack_gateway.schema import http_routes
from tests.harness.accounts import Account
from tests.harness.stack import Stack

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
    "/console/context",
    "/console/static/{path}",
    "/docs",
    "/docs/{name}",
    "/health",
    "/health/live",
    "/health/ready",
    "/openapi.json",
}
APP = build_litestar(None)
ROUTES = sorted((method, path, handler.opt["spec"].access) for method, path, handler in http_routes(APP))
GUARDED = [(method, path) for method, path, _ in ROUTES if path not in PUBLIC]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """With no limit on strangers, whose 429 would hide a missing 401."""
    with Stack(tmp_path_factory.mktemp("access"), "[auth]\nerni_anonymous_rpm = 0", workers="ledger") as stack:
        yield stack


def statuses(client, routes):
    return {(m, path): client.request(m, re.sub(r"\{\w+\}", "1", path), json={}).status_code for m, path in routes}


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
    admins = [(m, path) for m, path, access in ROUTES if access == "admin" or path.startswith(("/admin", "/metrics"))]
    for client in (Account(stack).client, stack.new_client(), stack.new_client(user_id=1)):
        assert statuses(client, admins) == dict.fromkeys(admins, 403)
