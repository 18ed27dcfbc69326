"""Where a name goes after LiteLLM's wildcards have been imported."""

from decimal import Decimal

import pytest

from natterjack_cli.litellm.config import convert
from natterjack_cli.litellm.variables import variables_in
from natterjack_runtime.settings.load import checked_settings
from natterjack_store.litellm.limits import TheirLimits


def imported(*entries, environ=None, **router):
    listed = [{"model_name": name, "litellm_params": {"model": model, **dict(*more)}} for name, model, *more in entries]
    done = convert({"model_list": listed, "router_settings": router}, environ or {}, Decimal(1))
    assert done.carried == len(entries), done.notes
    return checked_settings(done.settings, dict.fromkeys(variables_in(done.settings), "http://127.0.0.1:9"), None)


def routes(settings, name, task="chat"):
    named = {n: model for own, model in settings.models_for(task).items() for n in (own, *model.aliases)}
    return (model := named.get(name) or settings.model_matching(task, name)) and model.routes


@pytest.mark.parametrize(
    ("pattern", "model", "name", "task", "route"),
    [
        ("*", "openai/*", "new-model", "chat", "openai/new-model"),
        ("*", "openai/*", "whisper-1", "transcription", "openai/whisper-1"),
        ("openai/*", "openai/*", "gpt-5", "chat", "openai/gpt-5"),
        ("openai/*", "openai/*", "text-embedding-3-small", "embedding", "openai/text-embedding-3-small"),
        ("openai/*", "openai/*", "claude-opus-4-5", "chat", None),
        ("team/*", "groq/*", "team/openai/gpt-oss-20b", "chat", "groq/openai/gpt-oss-20b"),
        ("claude-*", "anthropic/claude-*", "claude-opus-4-5", "chat", "anthropic/claude-opus-4-5"),
        ("claude-*", "claude-*", "claude-opus-4-5", "chat", "anthropic/claude-opus-4-5"),
        ("*haiku*", "groq/small", "claude-haiku-4-5", "chat", "groq/small"),
        ("a::*::b::*", "openai/x-*-*", "a::1::b::2", "chat", "openai/x-1-2"),
        ("*llama*", "groq/llama*", "meta-llama-4", "chat", "groq/meta-llama-4"),
        ("fireworks_ai/*", "fireworks_ai/*", "fireworks_ai/a", "chat", "fireworks/accounts/fireworks/models/a"),
        ("fireworks_ai/*", "fireworks_ai/*", "fireworks_ai/accounts/me/a", "chat", "fireworks/accounts/me/a"),
        ("vertex_ai/*", "vertex_ai/*", "gemini-2.5-pro", "chat", "vertex/gemini-2.5-pro"),
        ("cohere/*", "cohere/*", "cohere/rerank-v3.5", "rerank", "cohere-2/rerank-v3.5"),
    ],
)
def test_each_form_of_wildcard_sends_a_name_where_litellm_does(pattern, model, name, task, route):
    assert routes(imported((pattern, model)), name, task) == (route and [route])


def test_of_two_wildcards_the_one_that_litellm_prefers_wins():
    settings = imported(("claude-*", "anthropic/claude-*"), ("*haiku*", "groq/small"))
    assert routes(settings, "claude-haiku-4-5") == ["groq/small"]


def test_a_wildcard_for_every_provider_stands_for_those_whose_keys_are_set():
    settings = imported(("*", "*"), environ={"GROQ_API_KEY": "k", "ANTHROPIC_API_KEY": "k"})
    names = ("groq/a", "claude-x", "openai/a")
    assert [routes(settings, name) for name in names] == [["groq/a"], ["anthropic/claude-x"], None]


def test_wildcards_keep_their_weights_prices_and_parameters():
    own = {"input_cost_per_token": 1e-6, "output_cost_per_token": 2e-6, "temperature": 0.1}
    settings = imported(("m/*", "openai/*", own | {"weight": 3}), ("m/*", "azure/*", own | {"weight": 1}))
    model = settings.model_matching("chat", "m/a")
    assert (model.routes, model.weights, model.output_price) == (["openai/a", "azure/a"], [3, 1], 2)
    assert (model.defaults, settings.model_matching("embedding", "m/a").defaults) == ({"temperature": 0.1}, {})


def test_fallbacks_and_aliases_may_name_wildcards_and_what_they_serve():
    settings = imported(
        *((f"{name}/*", f"{name}/*") for name in ("openai", "azure", "anthropic")),
        ("small", "groq/small"),
        fallbacks=[{"gpt-5": ["claude-opus-4-5"]}, {"openai/*": ["azure/*"]}, {"small": ["openai/gpt-5-mini"]}],
        default_fallbacks=["small"],
        model_group_alias={"best": "anthropic/claude-opus-4-5"},
    )
    spare = ["groq/small", "openai/gpt-5-mini"]
    first = ["openai/gpt-5", "anthropic/claude-opus-4-5", *spare]
    assert routes(settings, "gpt-5") == routes(settings, "openai/gpt-5") == first
    assert routes(settings, "openai/o3") == ["openai/o3", "azure/o3", *spare]
    assert routes(settings, "openai/e", "embedding") == ["openai/e", "azure/e"]
    assert routes(settings, "best") == first[1:]


def test_a_key_for_a_providers_wildcard_may_use_its_bare_names():
    allowed = TheirLimits(models=["anthropic/*"]).allowed_models(imported(("anthropic/*", "anthropic/*")))
    assert allowed == ["anthropic/*", "claude-*"]


def test_a_model_or_an_address_in_a_variable_is_found_as_litellm_finds_it():
    environ = {"MODEL": "ollama_chat/qwen3", "OLLAMA_API_BASE": "http://127.0.0.1:9"}
    settings = imported(("a", "os.environ/MODEL"), environ=environ)
    assert (routes(settings, "a"), settings.providers["ollama"].base_url) == (["ollama/qwen3"], "http://127.0.0.1:9")
