"""`natterjack import litellm`."""

import tomllib
from decimal import Decimal
from pathlib import Path

import pytest
import tomli_w
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from natterjack_chat.catalog import Catalog
from natterjack_chat.providers.http import open_network
from natterjack_cli.litellm.config import convert
from natterjack_cli.litellm.variables import variables_in
from natterjack_cli.main import natterjack
from natterjack_runtime.settings.load import checked_settings

CONFIG = Path(__file__).with_name("config.yaml")


def run(*arguments, env=None):
    return CliRunner().invoke(natterjack, ["import", "litellm", *map(str, arguments)], env=env, catch_exceptions=False)


def loaded(written):
    return checked_settings(written, dict.fromkeys(variables_in(written), "http://127.0.0.1:9/v1"), None)


def models_of(*params):
    entries = [{"model_name": "m", "litellm_params": {"model": f"openai/m{n}", **p}} for n, p in enumerate(params)]
    return convert({"model_list": entries}, {}, Decimal(1)).settings["models"]


@pytest.fixture(scope="module")
def result():
    return run(CONFIG)


def test_providers_are_named_once_with_their_variables(result):
    assert tomllib.loads(result.stdout)["providers"] == {
        "groq": {"preset": "groq", "api_key": "env:GROQ_API_KEY", "discover": True},
        "openai": {"base_url": "env:ACME_URL", "api_key": "env:ACME_KEY", "discover": False},
        "azure": {
            "preset": "azure",
            "base_url": "https://acme.openai.azure.com",
            "api_version": "2024-10-21",
            "api_key": "env:AZURE_API_KEY",
            "discover": False,
        },
        "bedrock": {
            "kind": "bedrock",
            "region": "eu-central-1",
            "access_key_id": "env:AWS_ID",
            "secret_access_key": "env:AWS_SECRET",
            "discover": False,
        },
        "vertex": {"kind": "vertex", "project": "acme-prod", "location": "us-central1", "discover": False},
        "anthropic": {"kind": "anthropic", "api_key": "env:ANTHROPIC_API_KEY", "discover": False},
        "openai-2": {"preset": "openai", "api_key": "env:OPENAI_API_KEY", "discover": False},
    }


def test_groups_weights_fallbacks_prices_parameters_and_modes_are_carried_over(result):
    written = tomllib.loads(result.stdout)
    claude = "bedrock/eu.anthropic.claude-sonnet-4-6"
    assert written["models"]["smart"] == {
        "routes": ["openai/big", "azure/my-deployment", claude, "groq/llama-3.3-70b-versatile"],
        "weights": [3, 1],
        "input_price": 1.8,
        "output_price": 9,
        "priced_as": {"azure/my-deployment": "gpt-4o"},
        "per_route": {
            "openai/big": {"whole_answer_seconds": 30, "drop": ["top_p"], "defaults": {"temperature": 0.2}},
            "azure/my-deployment": {"max_concurrent": 5},
        },
        "aliases": ["gpt-4o"],
    }
    vectors = {"task": "embedding", "routes": ["openai-2/text-embedding-3-small"], "defaults": {"dimensions": 256}}
    assert written["models"]["vectors"] == vectors
    assert written["models"]["ears"] == {
        "task": "transcription",
        "routes": ["groq/distil-large"],
        "minute_price": 0.0054,
    }
    assert (written["admin_key"], written["chat"]) == ("env:MASTER_KEY", {"retries": 3, "cooldown_failures": 3})


async def test_the_chat_worker_can_serve_what_is_printed(result):
    given = loaded(tomllib.loads(result.stdout))
    async with open_network(given.chat) as network:
        catalog = Catalog(given, network)
        await catalog.load()
        await catalog.aclose()
    assert {"smart", "claude", "gemini-2.5", "vectors"} <= catalog.models.keys()


@pytest.mark.parametrize(
    "note",
    [
        "(hosted): LEFT OUT: Natterjack has no provider for `sagemaker`",
        "(live): LEFT OUT: realtime models are not served",
        "(claude).litellm_params.guardrailConfig: there are no guardrails",
        "(smart): its fallback 'hosted' is no chat model",
        "(smart): its routes' prices differ",
        "router_settings.routing_strategy: routes are chosen by weight",
        "litellm_settings.success_callback: there are no callbacks",
        "Carried over 8 of 10 entries",
        "ACME_KEY, ACME_URL",
    ],
)
def test_what_is_not_carried_over_is_listed_with_its_reason_and_no_value(result, note):
    assert note in result.stderr
    assert "secret-guardrail-id" not in result.stderr


def test_skip_unset_gives_settings_that_need_no_other_variable():
    unset = dict.fromkeys(("OPENAI_API_KEY", "GROQ_API_KEY", "AZURE_API_KEY"))
    result = run(CONFIG, "--skip-unset", "--eur-per-usd", 1, env=unset | {"ACME_URL": "u", "ACME_KEY": "k"})
    smart = tomllib.loads(result.stdout)["models"]["smart"]
    assert (smart["routes"], smart["input_price"]) == (["openai/big"], 2)
    assert "LEFT OUT: AZURE_API_KEY is not set" in result.stderr


@pytest.mark.parametrize(
    ("params", "routes", "weights"),
    [
        ([{}, {}], "01", [1, 1]),
        ([{"rpm": 900}, {"rpm": 100}], "01", [9, 1]),
        ([{"weight": 0.75}, {"weight": 0.25}], "01", [500, 167]),
        ([{"order": 2}, {"order": 1}], "10", None),
    ],
)
def test_requests_are_shared_as_litellm_shares_them(params, routes, weights):
    model = models_of(*params)["m"]
    assert (model["routes"], model.get("weights")) == ([f"openai/m{n}" for n in routes], weights)


@pytest.mark.parametrize(
    ("text", "message"),
    [("a: [", "not valid YAML"), ("- a", "not a LiteLLM configuration"), ("a: &a [*a]", "YAML"), ("a: 1", "no entry")],
)
def test_a_file_that_is_no_configuration_is_refused(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    result = run(tmp_path / "config.yaml")
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "a", "http://[", "http://h:x", "*"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["a", "model"]), inner, max_size=2),
    max_leaves=3,
)
NAMES = "api_base api_key weight rpm order timeout stop max_tokens extra_body extra_headers input_cost_per_token mode"
PARAMS = st.dictionaries(st.sampled_from([*NAMES.split(), "additional_drop_params"]), ANYTHING, max_size=3)
MODELS = st.sampled_from(
    ["openai/a", "openai/b", "openai/*", "azure/a", "anthropic/a", "ollama/a", "a", "/", "*", "groq/*-*"]
)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.sampled_from(["a", "b", "*", "x/*", "*-*"]), MODELS, PARAMS), max_size=4))
def test_whatever_the_entries_hold_the_printed_settings_are_valid(entries):
    listed = [{"model_name": name, "litellm_params": {"model": model, **params}} for name, model, params in entries]
    done = convert({"model_list": listed, "router_settings": {"default_fallbacks": ["b", "x/*"]}}, {}, Decimal(1))
    loaded(tomllib.loads(tomli_w.dumps(done.settings)))
    assert done.carried + sum("LEFT OUT" in note for note in done.notes) == len(entries)
