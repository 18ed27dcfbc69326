"""What the apps learn of a model, and how their choices reach its provider."""

import pytest

from tests.apps.conftest import OWN_KEY
from tests.harness.processes import wait_until
from tests.harness.provider import error_reply
from tests.harness.stack import sse_data


def chuk(apps, **fields):
    return apps.new_client().post("/v1/ai/chat", data={"message": "Hi", "model_id": "llama"} | fields)


def quantagem(apps, upstream, model, **fields):
    body = {"messageParts": [{"type": "text", "text": "Hi"}], "model": model} | fields
    assert '"warning"' not in apps.new_client().post("/api/chat", json=body).raise_for_status().text
    return upstream.seen[-1].body


def with_account(apps, provider, key=OWN_KEY, **limits):
    client = apps.new_client(**limits)
    account = {"email": "me@example.com", "provider_id": provider, "credential": key}
    client.post("/v1/accounts", json=account).raise_for_status()
    return client


def elara(client, model):
    body = {"model": model, "messages": [{"role": "user", "content": "Hi"}], "stream": False}
    return client.post("/v1/chat/accounts/messages", json=body)


def test_chuk_gets_every_provider_with_the_limits_that_it_lists(apps):
    models = {model["id"]: model["providers"] for model in apps.admin.get("/v1/models_info").json()}
    limits = [(p["slug"], p["context_length"], p["max_completion_tokens"]) for p in models["llama"] + models["claude"]]
    assert limits == [("big", 128_000, 16_000), ("small", 8000, 2000), ("claudes", 200_000, 64_000)]
    assert models["big/llama"] == models["llama"][:1]


def test_each_route_keeps_its_own_longest_answer(apps, upstream):
    upstream.script = error_reply(500, "down")
    assert chuk(apps, max_tokens=10_000).status_code == 502
    assert [exchange.body["max_tokens"] for exchange in upstream.seen] == [10_000, 2000]


def test_only_the_chosen_provider_gets_the_data_even_when_it_fails(apps, upstream):
    assert sse_data(chuk(apps, provider_slug="small").text)[2]["meta"]["provider"] == "small"
    upstream.script = error_reply(500, "down")
    assert chuk(apps, provider_slug="small").status_code == 502
    assert {exchange.request.path for exchange in upstream.seen} == {"/small/chat/completions"}


@pytest.mark.parametrize(("model", "slug"), [("llama", "google"), ("llama", "fireworks"), ("gpt", "big")])
def test_a_provider_that_does_not_serve_the_model_is_refused(apps, upstream, model, slug):
    reply = chuk(apps, model_id=model, provider_slug=slug)
    assert (reply.status_code, "provider_slug" in reply.json()["detail"], upstream.seen) == (400, True, [])


def test_the_apps_fixed_request_for_a_title_reaches_its_alias(apps):
    assert chuk(apps, model_id="qwen/qwen3-8b", provider_slug="fireworks").status_code == 200


def test_quantagem_gets_each_models_protocol(apps):
    protocols = {model["modelId"]: model["provider"] for model in apps.admin.get("/api/models/list").json()["models"]}
    assert protocols.items() >= {"llama": "openai", "gemini": "gemini", "claude": "anthropic"}.items()


@pytest.mark.parametrize(("budget", "effort"), [(-1, None), (1, "low"), (2, "medium"), (3, "high"), (4, "xhigh")])
def test_quantagems_small_budgets_are_levels(apps, upstream, budget, effort):
    assert quantagem(apps, upstream, "gpt", thinkingBudget=budget).get("reasoning_effort") == effort
    if budget < 4:  # this Claude has no xhigh
        sent = quantagem(apps, upstream, "claude", thinkingBudget=budget)
        assert sent.get("output_config", {}).get("effort") == effort


def test_verbosity_is_a_parameter_where_there_is_one_and_else_a_sentence(apps, upstream):
    gpt, llama = (quantagem(apps, upstream, model, verbosity="low") for model in ("gpt", "llama"))
    assert (gpt["verbosity"], len(gpt["messages"])) == ("low", 1)
    assert ("verbosity" in llama, llama["messages"][0]["content"]) == (False, "Keep your answers brief.")


@pytest.mark.parametrize("budget", [-1, 8192])
def test_gemini_is_asked_for_its_thoughts(apps, upstream, budget):
    config = quantagem(apps, upstream, "gemini", thinkingBudget=budget)["generationConfig"]
    assert config["thinkingConfig"] == {"thinkingBudget": budget, "includeThoughts": True}


@pytest.mark.parametrize("stream", [False, True])
def test_ernis_unavailable_model_is_a_503(apps, upstream, stream):
    upstream.script = error_reply(500, "down")
    reply = apps.new_client().post("/api/chat", json={"message": "Hi", "model": "gpt", "stream": stream})
    assert (reply.status_code, reply.json()["error"]["code"]) == (503, "SERVICE_UNAVAILABLE")


def test_elaras_app_gets_its_own_shape_of_the_account_list(apps):
    data = with_account(apps, "big").get("/v1/accounts", headers={"X-Elara-App": "1"}).json()["data"]
    assert (data["accounts"][0]["provider_id"], data["pagination"]["total"]) == ("big", 1)


def test_elara_lists_what_the_account_sees(apps):
    def listed(client, email):
        reply = client.get("/v1/providers/big/models", params={"email": email}).json()
        return reply["source"], [model["id"] for model in reply["data"]]

    client = with_account(apps, "big")
    assert listed(client, "ME@example.com") == ("dynamic", ["llama", "big/llama", "big/tuned"])
    assert listed(apps.new_client(), "me@example.com") == ("static", ["llama", "big/llama", "big/operators-own"])


@pytest.mark.parametrize("name", ["big/tuned", "tuned"])
def test_a_model_that_only_the_users_key_sees_answers_that_user_alone(apps, upstream, name):
    assert elara(with_account(apps, "big"), name).json()["message"]["content"] == "Fine."
    assert (upstream.seen[0].body["model"], upstream.seen[0].headers["Authorization"]) == ("tuned", f"Bearer {OWN_KEY}")
    assert chuk(apps, model_id=name).status_code == 404


@pytest.mark.parametrize(
    ("model", "limits", "status"),
    [("big/nothing", {}, 404), ("big/tuned", {"models": ["llama"]}, 404), ("big/tuned", {"budget_eur": 1}, 403)],
)
def test_an_own_key_is_no_way_round_a_limit(apps, upstream, model, limits, status):
    assert (elara(with_account(apps, "big", **limits), model).status_code, upstream.seen) == (status, [])


def test_a_provider_with_no_key_of_the_operators_serves_users_who_have_one(apps, upstream):
    wait_until(lambda: "keyless" in apps.admin.get("/v1/providers").text)
    assert elara(with_account(apps, "keyless"), "auto").json()["metadata"]["model"] == "keyless/only-mine"


def test_a_rejected_key_is_called_the_accounts(apps, upstream):
    client, upstream.script = with_account(apps, "big", "a-wrong-key"), error_reply(401, "Incorrect key: a-wrong-key")
    for reply in (elara(client, "llama"), client.get("/v1/providers/big/models?email=me@example.com")):
        assert (reply.status_code, "of this account" in reply.json()["error"]) == (403, True)
        assert "our credentials" not in reply.text and "a-wrong-key" not in reply.text
