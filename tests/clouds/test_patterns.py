"""Models that serve every name that matches a pattern."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from natterjack_chat.catalog import Catalog
from natterjack_chat.providers.base import Listed
from natterjack_chat.providers.http import open_network
from natterjack_contracts.patterns import AllowedModels, parts_of
from natterjack_runtime import metrics
from natterjack_runtime.settings import StartError
from natterjack_runtime.settings.load import checked_settings
from tests.clouds.support import SONNET
from tests.clouds.test_route_choice import refusing, tried
from tests.harness.processes import wait_until
from tests.providers.support import HELLO, Chat

PLAIN = {"plain": {"base_url": "http://127.0.0.1:9/v1"}, "disk": {"kind": "local"}}


def settings_with(others=None, **model):
    return checked_settings({"providers": PLAIN, "models": {"any": model, **(others or {})}}, {}, None)


@given(st.text("ab", max_size=6), st.text("ab*", max_size=5))
def test_a_pattern_matches_as_a_regular_expression_would(name, pattern):
    expected = re.fullmatch(pattern.replace("*", "(.*)"), name)
    assert parts_of(name, pattern) == (expected and list(expected.groups()))


def test_the_longest_pattern_fills_in_its_routes_and_applies_its_options(chat):
    assert chat.sent("mine/org/new-model:free")["model"] == "org/new-model:free"
    sent = chat.sent("mine/a-of-b")
    assert (sent["model"], sent["temperature"]) == ("a.b", 0.5)
    assert chat.stream("mine/x").route == "plain/x"
    assert chat.client.get("/v1/models/mine/x").json()["id"] == "mine/x"
    assert not [m for m in chat.client.get("/v1/models").json()["data"] if m["id"].startswith(("any", "mine"))]


@pytest.mark.parametrize(
    ("name", "cost"), [(f"bedrock/global.{SONNET}", 0.0045), (f"eu.{SONNET}", 0.00495), ("mine/x", 0.000032)]
)
def test_a_budget_pays_the_price_of_the_name_that_was_asked_for(gateway, chat, name, cost):
    key = gateway.new_key(budget_eur=1)
    reply = Chat(gateway.client(key["key"]), None).post(name, max_tokens=200)
    assert float(reply.headers["x-natterjack-cost"]) == pytest.approx(cost)
    (logged,) = wait_until(lambda: gateway.admin.get(f"/admin/requests?key_id={key['id']}").json())
    assert logged["model"] == name


def test_a_budget_refuses_a_name_with_no_price_or_too_high_a_one(gateway, chat):
    poor = Chat(gateway.new_client(budget_eur=0.001), None)
    assert [poor.post(name, max_tokens=200).status_code for name in ("bedrock/new", f"eu.{SONNET}")] == [403, 402]
    assert not chat.upstream.seen


def test_each_task_has_its_own_patterns(gateway, chat):
    client = gateway.new_client(budget_eur=1)
    vectors = client.post("/v1/embeddings", json={"model": "bedrock/amazon.titan-embed-text-v2:0", "input": "toad"})
    assert vectors.json()["data"][0]["embedding"] == [4, 0]
    picture = client.post("/v1/images/generations", json={"model": "dall-e-3", "prompt": "A toad"})
    assert float(picture.headers["x-natterjack-cost"]) == 0.25
    assert "/deployments/dall-e-3/" in chat.upstream.seen[-1].request.path
    counted = client.post("/v1/messages/count_tokens", json={"model": f"eu.{SONNET}", "messages": HELLO})
    assert counted.json()["input_tokens"] == 11


@pytest.mark.parametrize("name", ["any-gpt", "mine/", "mine/../files", "mine/a?b", "mine/a b", "mine/" + "a" * 200])
def test_only_a_plain_name_reaches_a_provider(chat, name):
    assert (chat.post(name).status_code, chat.upstream.seen) == (404, [])


def test_a_name_that_the_provider_lacks_is_a_404_and_no_outage(chat, gateway):
    chat.upstream.script = refusing("typo.x", 404, {"message": "The model does not exist."})
    assert chat.post("mine/typo-of-x").json()["error"]["code"] == "model_not_found"
    assert not [event for event in gateway.log_events() if event["event"] == "route.failed" and "typo" in str(event)]
    chat.upstream.script = refusing("down", 503, {"message": "Down."})
    assert chat.post("mine/down").status_code == 200
    assert tried(chat) == ["typo.x", "down", "spare"]


def test_an_admin_tests_a_name_that_a_pattern_matches(gateway, chat):
    assert gateway.admin.post("/admin/test/models/mine/x").json()["ok"]
    assert "Test a name" in gateway.admin.post("/admin/test/models/any-gpt").text


def test_a_keys_and_its_teams_lists_may_hold_patterns(gateway, chat):
    team = gateway.admin.post("/admin/teams", json={"name": "patterns", "models": ["mine/*", "nova"]}).json()
    limited = Chat(gateway.new_client(team_id=team["id"], models=["mine/a*", "gemini", "nova"]), None)
    statuses = [limited.post(name).status_code for name in ("mine/ab", "nova", "mine/b", "gemini")]
    assert statuses == [200, 200, 403, 403]
    assert "a" not in AllowedModels([])


async def test_a_providers_list_is_served_under_the_patterns_names_and_prices_alone():
    settings = settings_with(
        {"own": {"routes": ["plain/x"], "aliases": ["my-b"]}},
        match=["my-*"],
        routes=["plain/*"],
        input_price=1,
        output_price=2,
    )
    async with open_network(settings.chat) as network:
        await (catalog := Catalog(settings, network)).load()
        await catalog.set_listed(catalog.providers["plain"], [Listed("a", "chat", 4000), Listed("b", "chat")])
        await catalog.aclose()
    info = catalog.models["my-a"].info
    assert (info.context_tokens, info.prices.output, "plain/a" in catalog.models) == (4000, 2 * 10**9, False)
    assert "my-b" not in catalog.models  # it would hide the alias


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ({"match": ["*"], "routes": ["disk/*"]}, "choose a file"),
        ({"match": ["a*"], "routes": ["plain/*-*"]}, "needs 1"),
        ({"match": ["a *"], "routes": ["plain/*"]}, "can match no"),
        ({"match": ["a*"], "routes": ["plain/*"], "aliases": ["b"]}, "add a pattern"),
    ],
)
def test_a_pattern_that_cannot_work_stops_the_start(model, reason):
    with pytest.raises(StartError, match=reason):
        settings_with(**model).patterns_for("chat")


def test_names_that_clients_choose_cannot_grow_a_metric_without_end(monkeypatch):
    monkeypatch.setattr(metrics, "REGISTRY", [])
    monkeypatch.setattr(metrics, "MOST_SERIES", 2)
    counter = metrics.Counter("test", "", "model", "direction")
    for name in "abcda":
        counter.add(1, name, "input")
    assert counter.values == {("a", "input"): 2, ("b", "input"): 1, ("other", "input"): 2}
