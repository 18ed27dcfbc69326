import json
import re
import time

import pytest

from tests.harness.accounts import Account, change_database, post_as_stranger
from tests.harness.processes import wait_until
from tests.harness.provider import acme_config, chunk, error_reply, raw_stream, sse
from tests.harness.stack import Stack, sse_data

CHAT = {"message": "What is a natterjack?", "model": "fast"}


def test_a_whole_answer_has_the_references_shape_and_defaults(stack, provider):
    reply = Account(stack).client.post("/api/chat", json=CHAT).json()
    assert (reply["id"][:5], reply["object"], reply["model"]) == ("chat-", "text_completion", "fast")
    assert abs(reply["created"] - time.time()) < 120
    (choice,) = reply["choices"]
    assert (choice["index"], choice["finish_reason"]) == (0, "stop")
    assert choice["message"].items() >= {"role": "assistant", "content": "Hello there!"}.items()
    assert reply["usage"] == {"prompt_tokens": 10, "completion_tokens": 3, "total_tokens": 13}
    assert provider.seen[0].body.items() >= {"temperature": 0.7, "top_p": 0.9, "max_tokens": 2000}.items()


def test_a_stream_ends_in_done_or_in_an_error(stack, provider):
    client, options = stack.new_client(), {"temperature": 0, "top_p": 0.5, "max_tokens": 2}
    *chunks, done = sse_data(client.post("/api/chat", json=CHAT | options | {"stream": True}).text)
    assert "".join(c["choices"][0]["delta"].get("content", "") for c in chunks) == "Hello there"
    assert (chunks[-1]["choices"][0]["finish_reason"], chunks[-1]["usage"]["total_tokens"], done) == (
        "length",
        12,
        "[DONE]",
    )
    assert provider.seen[0].body.items() >= options.items()

    provider.script = raw_stream(sse(chunk({"content": "Half"})))
    last = sse_data(client.post("/api/chat", json=CHAT | {"model": "dear", "stream": True}).text)[-1]
    assert last["error"]["code"] == "SERVICE_UNAVAILABLE"


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({}, "message"),
        (CHAT | {"message": ""}, "message"),
        ({"message": "Hi"}, "model"),
        (CHAT | {"model": "nope"}, "model"),
        (CHAT | {"temperature": 2.1}, "temperature"),
        (CHAT | {"top_p": -1}, "top_p"),
    ],
)
def test_a_bad_request_names_its_field(stack, body, field):
    reply = stack.new_client().post("/api/chat", json=body)
    error = reply.json()["error"]
    assert (reply.status_code, error["code"], error["type"]) == (400, "INVALID_REQUEST", "invalid_request_error")
    assert error["param"] == error["details"]["field"] == field


def test_a_user_has_a_hundred_requests_a_minute_and_an_admin_no_limit(stack):
    account = Account(stack)
    headers = account.client.post("/api/chat", json=CHAT).headers
    assert (headers["x-ratelimit-limit"], headers["x-ratelimit-remaining"]) == ("100", "99")
    assert 0 < int(headers["x-ratelimit-reset"]) - time.time() <= 61
    change_database(stack, "UPDATE counters SET count = 99 WHERE name = ?", f"erni:user:{account.id}")
    assert account.client.post("/api/chat", json=CHAT).status_code == 200
    refused = account.client.post("/api/chat", json=CHAT)
    assert (refused.status_code, refused.json()["error"]["code"]) == (429, "RATE_LIMIT_EXCEEDED")
    assert (refused.headers["x-ratelimit-remaining"], "retry-after" in refused.headers) == ("0", True)

    assert account.client.post("/api/chat", json={"messageParts": [{"type": "text", "text": "Hi"}]}).status_code == 200
    assert "x-ratelimit-limit" not in stack.admin.post("/api/chat", json=CHAT).headers

    def refresh():
        return post_as_stranger(stack, "/api/auth/refresh", {"refresh_token": account.refresh_token}).status_code

    assert refresh() == 429
    change_database(stack, "UPDATE counters SET expires = 0 WHERE name LIKE 'erni:%'")
    assert refresh() == 200


def test_a_stranger_has_ten_and_health_checks_are_free(stack):
    replies = [stack.stranger.post("/api/chat", json=CHAT) for _ in range(11)]
    assert [r.json()["error"]["code"] for r in replies] == ["AUTHENTICATION_FAILED"] * 10 + ["RATE_LIMIT_EXCEEDED"]
    assert [r.headers["x-ratelimit-remaining"] for r in replies] == [*"98765432100"]
    assert stack.stranger.get("/health").status_code == stack.stranger.get("/api/v1/health").status_code == 200
    assert stack.new_client().post("/api/chat", json=CHAT).status_code == 200
    for history in ([], [{"role": "user", "parts": [{"type": "text", "text": "x" * 100_000}]}]):
        quantagems = stack.stranger.post("/api/chat", content=json.dumps({"history": history, "messageParts": []}))
        assert (quantagems.status_code, type(quantagems.json()["error"])) == (401, str)


def test_health_has_the_references_shapes(stack):
    health = stack.stranger.get("/health").json()
    assert health.keys() == {"status", "service", "version", "timestamp", "dependencies"}
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", health["timestamp"])
    assert {health["dependencies"][name] for name in ("database", "nats", "storage", "chat")} == {"connected"}
    models = stack.stranger.get("/api/v1/health").json()
    assert models["version"] == health["version"]
    assert {"name": "fast", "status": "loaded", "memory_mb": 0} in models["models"]
    assert stack.stranger.head("/health").status_code == 200


def test_health_follows_what_is_really_up(tmp_path):
    with Stack(tmp_path, workers="ledger") as stack:
        health = stack.stranger.get("/health").json()
        assert (health["status"], health["dependencies"]["chat"]) == ("degraded", "disconnected")
        assert stack.stranger.get("/api/v1/health").status_code == 503
        refused = stack.new_client().post("/api/chat", json=CHAT)
        assert (refused.status_code, refused.json()["error"]["code"]) == (503, "SERVICE_UNAVAILABLE")

        stack.process.family()[0].suspend()  # or the supervisor would start NATS again
        stack.child("nats").kill()
        wait_until(lambda: stack.stranger.get("/health").status_code == 503)
        assert stack.stranger.get("/health").json()["dependencies"]["nats"] == "disconnected"


def test_a_failing_provider_shows_in_health(provider, tmp_path):
    provider.script = error_reply(500, "down")
    with Stack(tmp_path, acme_config(provider), workers="chat") as stack:
        client = stack.new_client()

        def shows_as_down():
            assert client.post("/api/chat", json=CHAT).json()["error"]["code"] == "SERVICE_UNAVAILABLE"
            return stack.stranger.get("/health").json()["dependencies"]["acme"] == "disconnected"

        wait_until(shows_as_down)
        health = stack.stranger.get("/api/v1/health").json()
        assert health["status"] == "degraded"
        assert {model["name"]: model["status"] for model in health["models"]}.items() >= {
            "fast": "unavailable",
            "dear": "loaded",
        }.items()


def test_one_model_list_serves_erni_and_privatai(stack):
    listed = Account(stack).client.get("/api/v1/models").json()
    assert listed["object"] == "list"
    expected = {"id": "fast", "object": "model", "owned_by": "acme", "permission": [], "root": "fast", "parent": None}
    assert listed["data"][0].items() >= expected.items()
