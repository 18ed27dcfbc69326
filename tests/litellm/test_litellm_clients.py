"""What LiteLLM's clients send."""

from datetime import datetime

import openai
import pytest

from natterjack_gateway.edge.litellm_clients import take_own_fields
from tests.harness.processes import wait_until

HI = {"model": "fast", "messages": [{"role": "user", "content": "Hi"}]}
OWN = {"num_retries": 2, "cache": {"no-cache": True}, "drop_params": True, "fallbacks": ["dear"]}


def test_the_sdk_works_without_v1_and_litellms_fields_reach_no_provider(stack, provider):
    key = stack.new_key()
    client = openai.OpenAI(base_url=stack.url, api_key=key["key"], max_retries=0)
    assert "fast" in [model.id for model in client.models.list()]
    extra = OWN | {
        "metadata": {"tags": [key["id"]], "trace_id": "t"},
        "tags": ["b"],
        "additional_drop_params": ["seed"],
    }
    reply = client.chat.completions.with_raw_response.create(**HI, seed=1, user="ann", extra_body=extra)
    assert reply.parse().choices[0].message.content == "Hello there!"
    assert provider.seen[-1].body == HI | {"model": "model-a", "user": "ann"}
    assert "cache, drop_params, num_retries, fallbacks" in reply.headers["X-Natterjack-Warning"]
    (logged,) = wait_until(
        lambda: stack.admin.get(f"/admin/requests?request_id={reply.headers['X-Request-Id']}").json()
    )
    assert (logged["end_user"], logged["tags"]) == ("ann", ["b", key["id"]])


@pytest.mark.parametrize(("path", "body"), [("/responses", {"input": "Hi"}), ("/v1/messages", HI | {"max_tokens": 9})])
def test_the_other_chat_routes_take_them_too(stack, provider, path, body):
    reply = stack.new_client().post(path, json={"model": "fast", "metadata": {"tags": ["a"]}} | body | OWN)
    assert reply.status_code == 200, reply.text
    assert not provider.seen[-1].body.keys() & {*OWN, "metadata"}


@pytest.mark.parametrize("field", [{"mock_response": "Hi"}, {"guardrails": ["pii"]}, {"api_key": "their-own"}])
def test_a_field_that_would_be_harmful_to_ignore_is_refused(stack, provider, field):
    reply = stack.new_client().post("/chat/completions", json=HI | field)
    assert (reply.status_code, [reply.json()["error"]["param"]], provider.seen) == (400, list(field), [])


@pytest.mark.parametrize(
    ("path", "given", "kept"),
    [
        ("/v1/messages", {"metadata": {"user_id": "u", "tags": []}}, {"metadata": {"user_id": "u"}}),
        ("/v1/responses", {"metadata": {"job": "7", "tags": ["a"]}}, {"metadata": {"job": "7"}}),
        ("/v1/chat/completions", {"metadata": {"tags": "a provider's own"}}, None),
        ("/v1/messages", {"fallbacks": [{"model": "other"}]}, None),
        ("/v1/chat/completions", {"guardrails": [{"block_on_error": True}]}, None),
    ],
)
def test_a_providers_own_field_of_the_same_name_stays(path, given, kept):
    take_own_fields(body := {"model": "m", **given}, path)
    assert body == {"model": "m", **(kept or given)}


def test_its_health_paths_answer(stack):
    assert [stack.stranger.get(f"/health/{name}").json() for name in ("liveliness", "liveness")] == ["I'm alive!"] * 2
    assert stack.stranger.get("/health/readiness").json() == {"status": "healthy", "db": "connected"}


def test_a_key_is_generated_shown_and_deleted(stack):
    wanted = {"max_budget": 10, "budget_duration": "7d", "duration": "30d", "models": ["fast"], "rpm_limit": 5}
    made = stack.admin.post("/key/generate", json=wanted | {"metadata": {"team": "x"}})
    assert "metadata" in made.headers["X-Natterjack-Warning"]
    secret, ours = made.json()["key"], stack.key_state({"id": made.json()["token_id"]})
    assert (ours["budget_eur"], ours["budget_period"], ours["rpm"], ours["models"]) == (9, "weekly", 5, ["fast"])
    assert ours["expires_at"] == made.json()["expires"] is not None

    assert secret.startswith("sk-") and (made.json()["blocked"], made.json()["status"]) == (False, "active")
    assert datetime.fromisoformat(made.json()["budget_reset_at"]).weekday() == 0

    client = stack.client(None)
    client.headers["x-litellm-api-key"] = f"Bearer {secret}"
    assert client.post("/chat/completions", json=HI).status_code == 200
    wait_until(lambda: client.get("/key/info").json()["info"]["spend"] > 0)
    assert stack.admin.get("/key/info", params={"key": made.json()["token"]}).json()["info"]["max_budget"] == 10
    assert stack.new_client().get("/key/info", params={"key": made.json()["token"]}).status_code == 403

    assert stack.admin.post("/key/delete", json={"keys": [secret, "sk-unknown"]}).status_code == 404
    assert stack.admin.post("/key/delete", json={"keys": [secret]}).json() == {"deleted_keys": [secret]}
    assert client.post("/chat/completions", json=HI).status_code == 401


def test_a_chosen_secret_is_used_once_and_a_limit_that_cannot_hold_is_refused(stack):
    chosen = {"key": "sk-chosen-by-the-caller", "key_alias": "chosen"}
    assert [stack.admin.post("/key/generate", json=chosen).status_code for _ in range(2)] == [200, 409]
    assert stack.client(chosen["key"]).get("/models").status_code == 200
    assert stack.admin.post("/key/delete", json={"key_aliases": ["chosen"]}).status_code == 200
    for wrong in ({"model_max_budget": {"fast": 1}}, {"duration": "soon"}, {"team_id": "nobody"}):
        assert [stack.admin.post("/key/generate", json=wrong).json()["error"]["param"]] == list(wrong)
