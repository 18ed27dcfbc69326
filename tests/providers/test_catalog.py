"""Model lists, prices, the usual variables and wrong settings."""

from decimal import Decimal

import pytest

from natterjack_chat.defaults import providers_from_variables
from natterjack_contracts.money import Prices
from natterjack_runtime.pricing.price_list import list_price
from natterjack_runtime.pricing.tariffs import FREE, dearest
from natterjack_runtime.settings import Settings, StartError, load_settings
from tests.harness.processes import wait_until
from tests.harness.protocols import Turn, play
from tests.harness.provider import ScriptedServer, error_reply, json_reply
from tests.harness.stack import Stack
from tests.providers.support import HELLO

GEMINI_MODELS = [
    {"name": "models/gemini-2.5-flash", "supportedGenerationMethods": ["generateContent"]},
    {"name": "models/gemini-embedding-001", "supportedGenerationMethods": ["embedContent"]},
    {"name": "models/veo", "supportedGenerationMethods": ["predictLongRunning"]},
]


def listing(*names):
    return {"data": [{"id": name} for name in names]}


def server_with(lists):
    def on_get(exchange):
        found = lists.get(exchange.request.path)
        return (json_reply(found) if found else error_reply(503, "down"))(exchange)

    return ScriptedServer(play(Turn(("Fine.",))), on_get)


def names_at(stack):
    return [model["id"] for model in stack.admin.get("/v1/models").json()["data"]]


def ask(stack, model, **limits):
    key = stack.new_key(**limits)
    reply = stack.client(key["key"]).post("/v1/chat/completions", json={"model": model, "messages": HELLO})
    return reply, key


def cost_of(stack, model):
    reply, key = ask(stack, model, budget_eur=10)
    assert reply.status_code == 200, reply.text
    return wait_until(lambda: stack.sql("select cost from usage_records where key_id = ?", key["id"]))[0]["cost"]


def test_the_usual_variables_each_add_a_provider(tmp_path):
    lists = {
        "/openai/models": listing("whisper-1", "gpt-4o", "gpt-4o-mini", "text-embedding-3-small"),
        "/v1/models": {"data": [{"id": "claude-haiku-4-5", "max_tokens": 64000}]},
        "/v1beta/models": {"models": GEMINI_MODELS},
        "/api/tags": {"models": [{"name": "qwen3:8b"}]},
    }
    with server_with(lists) as server:
        env = {f"{name}_API_KEY": f"key-of-{name}" for name in ("OPENAI", "ANTHROPIC", "GEMINI")}
        env |= {"OPENAI_BASE_URL": f"{server.url}/openai", "OLLAMA_HOST": f"127.0.0.1:{server.port}"}
        env |= {"ANTHROPIC_BASE_URL": server.url, "GOOGLE_GEMINI_BASE_URL": server.url}
        chats = ["openai/gpt-4o-mini", "openai/gpt-4o", "anthropic/claude-haiku-4-5", "gemini/gemini-2.5-flash"]
        chats.append("ollama/qwen3:8b")
        embedders = ["wordllama", "openai/text-embedding-3-small", "gemini/gemini-embedding-001"]
        with Stack(tmp_path, env=env) as stack:
            wait_until(lambda: sorted(names_at(stack)) == sorted(chats + embedders))
            assert names_at(stack)[0] == chats[0]
            for model in chats:
                assert ask(stack, model)[0].headers["x-natterjack-route"] == model
            assert (server.seen[2].headers["x-api-key"], server.seen[2].body["max_tokens"]) == (
                "key-of-ANTHROPIC",
                64000,
            )

            body = {"input": ["a small dog", "a little puppy", "quarterly tax return", "long " * 50_000]}
            dog, puppy, tax, _ = (e["embedding"] for e in stack.admin.post("/v1/embeddings", json=body).json()["data"])
            dot = [sum(a * b for a, b in zip(dog, other, strict=True)) for other in (dog, puppy, tax)]
            assert (len(dog), dot[0]) == (256, pytest.approx(1))
            assert dot[1] > dot[2] + 0.3


def test_listed_models_follow_the_configured_ones_and_have_prices(tmp_path):
    lists = {}
    with server_with(lists) as server:
        config = f"""
            [chat]
            model_list_seconds = 1
            eur_per_usd = 0.5
            [providers.acme]
            base_url = "{server.url}/v1"
            [models.own]
            routes = ["acme/tuned"]
            output_price = 3
            [models.listed]
            routes = ["acme/gpt-4o-mini"]
            [models.free]
            routes = ["acme/home-made"]
        """
        with Stack(tmp_path, config) as stack:
            configured = ["own", "listed", "free"]
            assert names_at(stack) == [*configured, "wordllama"]
            lists["/v1/models"] = listing("tuned", "unknown", "x" * 500)
            wait_until(lambda: names_at(stack) == [*configured, "acme/tuned", "acme/unknown", "wordllama"])
            lists.clear()

            assert cost_of(stack, "own") == cost_of(stack, "acme/tuned") == 7 * 3000
            assert cost_of(stack, "listed") == (12 * 150 + 8 * 75 + 7 * 600) // 2
            assert cost_of(stack, "free") == 0
            assert [ask(stack, "acme/unknown", **limits)[0].status_code for limits in ({}, {"budget_eur": 1})] == [
                200,
                403,
            ]

            assert "acme/unknown" in names_at(stack)
            lists["/v1/models"] = listing(*(f"tuned-{n}" for n in range(1500)))
            wait_until(lambda: len(names_at(stack)) == len(configured) + 1001)


def test_a_long_prompt_has_its_tiers_price_and_a_budget_reserves_by_the_dearest():
    tariff = list_price("google", "", "gemini-1.5-pro", Decimal(1))
    assert (tariff.at(128_000).input, tariff.at(128_001).input) == (1_250_000_000, 2_500_000_000)
    assert dearest([FREE, tariff]).output == 10_000_000_000
    assert dearest([FREE]) == Prices()


@pytest.mark.parametrize(
    ("host", "url"),
    [
        ("0.0.0.0", "http://127.0.0.1:11434"),
        (":9000", "http://127.0.0.1:9000"),
        ("[::1]", "http://[::1]:11434"),
        ("https://localhost/ollama", "https://localhost/ollama"),
    ],
)
def test_ollama_host_in_its_usual_forms(host, url):
    assert providers_from_variables(Settings(), {"OLLAMA_HOST": host})["ollama"].base_url == url


def test_variables_that_point_at_natterjack_itself_add_nothing():
    variables = {"OPENAI_API_KEY": "a", "OPENAI_BASE_URL": "http://localhost:8080/v1"}
    assert providers_from_variables(Settings(), variables) == {}


def settings_from(tmp_path, text):
    (tmp_path / "settings.toml").write_text(text)
    return load_settings(tmp_path / "settings.toml", {})


def test_a_preset_gives_the_address_and_a_known_address_gives_the_preset(tmp_path):
    text = '[providers.a]\npreset = "groq"\n[providers.b]\nbase_url = "https://api.mistral.ai/v1"'
    providers = settings_from(tmp_path, text).providers
    assert (providers["a"].base_url, providers["b"].preset) == ("https://api.groq.com/openai/v1", "mistral")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('preset = "azure"', "providers.a.*base_url"),
        ('preset = "nobody"', "providers.a.preset"),
        ('kind = "gemini"\npreset = "groq"', "providers.a.*preset"),
        ('kind = "ollama"\napi_key = "a\\nb"', "providers.a.*api_key"),
        ('base_url = "http://localhost:port"', "providers.a.*[Pp]ort"),
        ('kind = "ollama"\n[models.m]\nroutes = ["a/b"]\nweights = [1, 2]', "models.m.*weights"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, named):
    with pytest.raises(StartError, match=named):
        settings_from(tmp_path, f"[providers.a]\n{text}")
