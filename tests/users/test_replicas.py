"""Two gateways on PostgreSQL. The second has sign-up closed and tokens that last two seconds."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psycopg
import pytest

from tests.harness.accounts import PASSWORD, Account, log_in, new_email, post_as_stranger
from tests.harness.cluster import Cluster
from tests.harness.processes import wait_until
from tests.harness.servers import NatsServers

SECOND = {"NATTERJACK_AUTH__SIGNUP": "false", "NATTERJACK_AUTH__TOKEN_SECONDS": "2"}


@pytest.fixture(scope="module")
def database(postgres):
    return postgres.new_database()


@pytest.fixture(scope="module")
def running_gateways(database, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replicas")
    with NatsServers(folder) as nats, Cluster(folder, nats.url, env={"NATTERJACK_DATABASE_URL": database}) as cluster:
        yield [gateway.wait_ready() for gateway in (cluster.gateway(), cluster.gateway(SECOND))]


@pytest.fixture
def gateways(running_gateways, database):
    with psycopg.connect(database) as connection:
        connection.execute("DELETE FROM counters WHERE name LIKE 'login:%' OR name LIKE 'erni:%'")
    return running_gateways


def at_once(gateways, times, action):
    with ThreadPoolExecutor(times) as pool:
        return sorted(pool.map(lambda n: action(gateways[n % 2]).status_code, range(times)))


def status_on(gateway, token):
    """Of a route that needs nothing but the credentials."""
    return gateway.client(token).get("/v1/user/status").status_code


def test_logout_and_deletion_reach_the_other_gateway(gateways):
    first, second = gateways
    leaving, deleted = Account(first), Account(first)
    assert (status_on(second, leaving.token), status_on(second, deleted.token)) == (200, 200)
    leaving.client.post("/api/auth/logout")
    wait_until(lambda: status_on(second, leaving.token) == 401, 10)
    assert status_on(second, deleted.token) == 200
    assert first.admin.delete(f"/admin/users/{deleted.email}").status_code == 200
    wait_until(lambda: status_on(second, deleted.token) == 401, 10)


def test_known_credentials_need_no_query(gateways, database):
    first = gateways[0]
    tokens = [Account(first).token, first.new_key()["key"]]

    def work_while_locked():  # an earlier test's revocation may still empty the cache once
        assert [status_on(first, token) for token in tokens] == [200, 200]
        with psycopg.connect(database) as connection:
            connection.execute("LOCK TABLE users, logins, api_keys")
            return [status_on(first, token) for token in tokens] == [200, 200]

    wait_until(work_while_locked)


def test_guesses_at_once_on_both_count_as_one_series(gateways):
    email = Account(gateways[0]).email
    assert at_once(gateways, 12, lambda gateway: log_in(gateway, email, "wrong")) == [401] * 5 + [429] * 7


def test_single_use_tokens_work_once_across_both(gateways):
    for path, body in (
        ("/api/auth/refresh", {"refresh_token": Account(gateways[0]).refresh_token}),
        ("/api/auth/redeem", gateways[0].admin.post("/admin/sign-in-token").json()),
    ):
        assert at_once(gateways, 6, partial(post_as_stranger, path=path, body=body)) == [200] + [401] * 5


def test_changes_at_once_lose_nothing(gateways):
    body = {"email": new_email(), "password": PASSWORD, "name": "nul\0 🐸 שלום"}
    assert at_once(gateways, 4, lambda gateway: gateway.admin.post("/admin/users", json=body)) == [200] + [409] * 3
    path = f"/admin/users/{body['email']}"
    assert at_once(gateways, 10, lambda g: g.admin.post(f"{path}/credits", json={"amount_eur": 0.1})) == [200] * 10
    assert gateways[0].admin.get(path).json().items() >= {"budget_eur": 1, "name": body["name"]}.items()
    assert log_in(gateways[0], "nul\0@example.com").status_code == 401


def test_closed_sign_up_refuses_and_an_expired_token_is_refreshed(gateways):
    first, second = gateways
    assert post_as_stranger(second, "/api/auth/signup", {"email": new_email(), "password": PASSWORD}).status_code == 403
    session = log_in(second, Account(first).email).json()
    assert session["expires_in"] == 2
    wait_until(lambda: status_on(first, session["token"]) == 401)
    renewed = post_as_stranger(first, "/api/auth/refresh", {"refresh_token": session["refresh_token"]}).json()
    assert status_on(second, renewed["token"]) == 200
