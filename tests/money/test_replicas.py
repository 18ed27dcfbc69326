"""Budgets and limits over two gateways and PostgreSQL."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from types import SimpleNamespace

import psycopg
import pytest

from tests.harness.cluster import Cluster
from tests.harness.processes import wait_until
from tests.harness.provider import acme_config, error_reply, openai_answer
from tests.harness.servers import NatsServers, Postgres
from tests.teams.support import check_every_level

TEN_CENTS = {"model": "dear", "max_tokens": 10, "messages": [{"role": "user", "content": "Hi"}]}


@pytest.fixture(scope="module")
def replicas(tmp_path_factory, shared_provider):
    folder = tmp_path_factory.mktemp("replicas")
    config = acme_config(shared_provider) + "[limits]\nhold_seconds = 3\nbudget_wait_seconds = 8"
    with (
        Postgres() as postgres,
        NatsServers(folder) as nats,
        Cluster(folder, nats.url, config, {"NATTERJACK_DATABASE_URL": (url := postgres.new_database())}) as cluster,
    ):
        gateways = [cluster.gateway(), cluster.gateway()]
        chat, _ = cluster.worker("chat"), cluster.worker("ledger")
        for gateway in gateways:
            gateway.wait_ready(chat=1, ledger=1)
        yield SimpleNamespace(gateways=gateways, postgres=postgres, database_url=url, chat=chat)


@pytest.fixture
def ask(replicas, provider):
    provider.script = openai_answer(["word "] * 100)

    def ask(key, turn=0, **changes):
        with replicas.gateways[turn % 2].client(key["key"]) as client:
            return client.post("/v1/chat/completions", json=TEN_CENTS | changes)

    return ask


def statuses(ask, key, count, **changes):
    with ThreadPoolExecutor(count) as pool:
        return Counter(pool.map(lambda turn: ask(key, turn, **changes).status_code, range(count)))


def spent(replicas, key, requests):
    wait_until(lambda: replicas.gateways[0].key_state(key)["requests"] == requests)
    return replicas.gateways[1].key_state(key)["spent_eur"]


@pytest.mark.parametrize("stream", [False, True])
def test_of_forty_at_ten_cents_exactly_ten_fit_a_budget_of_one_euro_five(replicas, ask, provider, stream):
    provider.script = openai_answer(["word "] * 100, pause=0.02)
    key = replicas.gateways[0].new_key(budget_eur=1.05)
    assert statuses(ask, key, 40, stream=stream) == {200: 10, 402: 30}
    assert (spent(replicas, key, 10), len(provider.seen)) == (1.0, 10)

    capped = ask(key, max_tokens=None).json()
    assert (capped["usage"]["completion_tokens"], capped["choices"][0]["finish_reason"]) == (5, "length")
    assert ask(key, 1, max_tokens=None).status_code == 402
    assert spent(replicas, key, 11) == 1.05


def test_a_budget_that_is_leased_at_first_is_spent_as_exactly(replicas, provider):
    provider.script = openai_answer(["word "] * 100)
    key, answers = replicas.gateways[0].new_key(budget_eur=15.05, rpm=10_000), []

    def ask_until_refused(turn):
        with replicas.gateways[turn % 2].client(key["key"]) as client:
            while (status := client.post("/v1/chat/completions", json=TEN_CENTS).status_code) == 200:
                answers.append(status)
        return status

    with ThreadPoolExecutor(8) as pool, psycopg.connect(replicas.database_url, autocommit=True) as database:
        last = pool.map(ask_until_refused, range(8))
        wait_until(lambda: database.execute("SELECT 1 FROM holds WHERE job_id LIKE 'lease:%'").fetchone())
    assert (set(last), len(answers), spent(replicas, key, 150)) == ({402}, 150, 15)


def test_the_budgets_of_teams_end_users_and_the_server_hold_as_exactly(replicas, provider):
    check_every_level(replicas.gateways)


def test_what_is_not_used_is_free_again_at_once(replicas, ask, provider):
    key = replicas.gateways[0].new_key(budget_eur=0.2)
    provider.script = error_reply(400, "No.")
    assert [ask(key, turn, max_tokens=20).status_code for turn in range(3)] == [400] * 3
    provider.script = openai_answer(["one"])
    assert [ask(key, turn, max_tokens=None).status_code for turn in range(21)] == [200] * 20 + [402]


def test_twenty_chats_that_each_may_cost_the_whole_budget_all_get_their_whole_answer(replicas, ask, provider):
    provider.script = openai_answer(["one"])
    key = replicas.gateways[0].new_key(budget_eur=10)
    assert statuses(ask, key, 20, max_tokens=960) == {200: 20}
    assert spent(replicas, key, 20) == 0.2


def test_a_users_budget_covers_all_their_keys(replicas, ask):
    gateway = replicas.gateways[0]
    first = gateway.new_key()
    second = gateway.new_key(user_id=first["user_id"])
    gateway.admin.patch(f"/admin/users/{first['user_id']}", json={"budget_eur": 0.25}).raise_for_status()
    assert [ask(key, turn).status_code for turn, key in enumerate([first, second, first, second])] == [
        200,
        200,
        402,
        402,
    ]


@pytest.mark.parametrize(("period", "next_month"), [("daily", 200), ("weekly", 200), ("monthly", 200), ("total", 402)])
def test_every_budget_but_a_total_one_is_free_again_in_a_later_period(replicas, ask, period, next_month):
    key = replicas.gateways[0].new_key(budget_eur=0.1, budget_period=period)
    assert [ask(key, turn).status_code for turn in range(2)] == [200, 402]
    assert spent(replicas, key, 1) == 0.1
    with psycopg.connect(replicas.database_url) as database:
        backdate = (
            "UPDATE usage_totals SET period = '2000' || substr(period, 5) WHERE account = %s AND period <> 'total'"
        )
        database.execute(backdate, [f"key:{key['id']}"])
    assert [ask(key, turn).status_code for turn in range(2)] == [next_month, 402]


def test_requests_and_tokens_a_minute_are_shared(replicas, ask):
    key = replicas.gateways[0].new_key(rpm=5)
    assert statuses(ask, key, 12) == {200: 5, 429: 7}
    refused = ask(key).headers
    assert 1 <= int(refused["retry-after"]) <= 60
    assert (refused["x-ratelimit-limit-requests"], refused["anthropic-ratelimit-requests-remaining"]) == ("5", "0")
    key = replicas.gateways[0].new_key(tpm=75)  # each request uses 20
    assert [ask(key, turn).status_code for turn in range(5)] == [200, 200, 200, 429, 429]


def test_a_reply_states_its_cost_and_what_is_left_of_the_tightest_limits(replicas, ask):
    key = replicas.gateways[0].new_key(rpm=9, tpm=1000)
    replicas.gateways[0].admin.patch(f"/admin/users/{key['user_id']}", json={"rpm": 3}).raise_for_status()
    headers = ask(key).headers
    assert headers["x-natterjack-cost"] == "0.1"
    assert (headers["x-ratelimit-limit-requests"], headers["x-ratelimit-remaining-requests"]) == ("3", "2")
    assert 900 < int(headers["anthropic-ratelimit-tokens-remaining"]) < 1000
    assert 0 < int(headers["x-ratelimit-reset-tokens"].removesuffix("s")) <= 60
    assert datetime.fromisoformat(headers["anthropic-ratelimit-requests-reset"]) > datetime.now(UTC)


def test_concurrency_is_shared(replicas, ask, provider):
    provider.script = openai_answer(gate=(gate := threading.Event()))
    key = replicas.gateways[0].new_key(concurrency=2)
    with ThreadPoolExecutor() as pool:
        held = [pool.submit(ask, key, turn) for turn in range(2)]
        wait_until(lambda: len(provider.seen) == 2)
        refused = statuses(ask, key, 4)
        gate.set()
    assert (refused, [call.result().status_code for call in held]) == ({429: 4}, [200, 200])
    assert statuses(ask, key, 2) == {200: 2}


def test_a_key_revoked_on_one_gateway_stops_on_the_other(replicas, ask):
    key = replicas.gateways[0].new_key()
    assert ask(key, 1).status_code == 200
    replicas.gateways[0].admin.delete(f"/admin/keys/{key['id']}")
    wait_until(lambda: ask(key, 1).status_code == 401)


def test_a_known_key_without_limits_needs_no_database(replicas, ask):
    key = replicas.gateways[0].new_key()
    for _ in range(30):  # past any drop of the cache that an earlier test caused
        assert ask(key).status_code == 200
        threading.Event().wait(0.04)
    replicas.postgres.process.pause()
    try:
        assert [ask(key).status_code for _ in range(5)] == [200] * 5
        assert replicas.gateways[0].stranger.get("/health/ready").status_code == 503
    finally:
        replicas.postgres.process.resume()
    assert spent(replicas, key, 35) == 3.5


def test_a_dead_gateways_reservation_expires(replicas, ask, provider):
    provider.script = openai_answer(gate=(gate := threading.Event()))
    key = replicas.gateways[0].new_key(budget_eur=0.1)
    with ThreadPoolExecutor() as pool:
        pool.submit(ask, key, 1)
        wait_until(lambda: provider.seen)
        refused = ask(key)  # after a wait that is longer than the hold's lease
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "2"), "a living gateway renews its hold"
        replicas.gateways[1].process.kill()
    provider.script = openai_answer()
    wait_until(lambda: ask(key).status_code == 200)
    assert provider.seen[0].closed_early.wait(30), "the worker drops a dead gateway's job"
    gate.set()
