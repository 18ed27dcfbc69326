import pytest

from tests.harness.processes import wait_until
from tests.harness.protocols import Turn, play
from tests.harness.provider import ScriptedServer, error_reply, json_reply
from tests.harness.stack import Stack

ISSUER_SECRET = "a shared secret of thirty-two bytes or more"
OWN_KEY = "a-users-own-key"
# By path and key.
LISTS = {
    ("/big/models", "operator"): [
        {"id": "llama", "context_length": 128_000, "top_provider": {"max_completion_tokens": 16_000}},
        {"id": "operators-own"},
    ],
    ("/big/models", OWN_KEY): [{"id": "llama"}, {"id": "tuned"}],
    ("/small/models", "operator"): [{"id": "llama-8k", "context_window": 8000, "max_completion_tokens": 2000}],
    ("/keyless/models", OWN_KEY): [{"id": "only-mine"}],
    ("/v1/models", "operator"): [{"id": "claude-opus-4-6-20260205", "max_input_tokens": 200_000, "max_tokens": 64_000}],
}


def settings(url):
    return f"""
    [providers]
    big = {{ base_url = "{url}/big", api_key = "operator" }}
    small = {{ base_url = "{url}/small", api_key = "operator" }}
    keyless = {{ base_url = "{url}/keyless" }}
    google = {{ kind = "gemini", base_url = "{url}", api_key = "operator", discover = false }}
    claudes = {{ kind = "anthropic", base_url = "{url}", api_key = "operator" }}
    gpts = {{ base_url = "{url}/gpts", discover = false }}

    [models]
    llama = {{ routes = ["big/llama", "small/llama-8k"], output_price = 1 }}
    gemini = {{ routes = ["google/gemini-2.5-flash"] }}
    claude = {{ routes = ["claudes/claude-opus-4-6"] }}
    gpt = {{ routes = ["gpts/gpt-5.2"], aliases = ["qwen/qwen3-8b"] }}

    [files]
    delete_chats_with_project = true

    [chat]
    retries = 0

    [auth]
    signup_credits_eur = 2
    issuers = [{{ issuer = "supabase", secret = "{ISSUER_SECRET}" }}]
    """


def list_models(exchange):
    key = exchange.headers.get("x-api-key") or exchange.headers.get("Authorization", "").removeprefix("Bearer ")
    models = LISTS.get((exchange.request.path, key))
    return (json_reply({"data": models}) if models else error_reply(401, "Incorrect API key"))(exchange)


@pytest.fixture(scope="package")
def apps_world(tmp_path_factory):
    with (
        ScriptedServer(play(Turn(("Fine.",))), list_models) as server,
        Stack(tmp_path_factory.mktemp("apps"), settings(server.url)) as stack,
    ):
        wait_until(lambda: len(stack.admin.get("/v1/models_info").json()) == 8)
        yield stack, server


@pytest.fixture
def apps(apps_world):
    """A stack with providers of three protocols, all played by `upstream`."""
    apps_world[1].reset()
    return apps_world[0]


@pytest.fixture
def upstream(apps, apps_world):
    return apps_world[1]
