"""Bad input gets OpenAI's error shape and names its cause."""

import socket

import pytest

from tests.harness.processes import free_port
from tests.harness.stack import ADMIN_KEY, Stack

GOOD = {"model": "fast", "messages": [{"role": "user", "content": "Hi"}]}


@pytest.mark.parametrize(
    ("change", "status", "param"),
    [
        ({"model": "nonesuch"}, 404, "model"),
        ({"model": None}, 400, "model"),
        ({"model": 7}, 400, "model"),
        ({"messages": []}, 400, "messages"),
        ({"messages": "Hi"}, 400, "messages"),
        ({"messages": [{"content": "Hi"}]}, 400, "messages[0].role"),
        ({"messages": [{"role": "king", "content": "Hi"}]}, 400, "messages[0].role"),
        ({"messages": [{"role": "user"}]}, 400, "messages[0].content"),
        ({"messages": [{"role": "user", "content": [{"type": "text"}]}]}, 400, "messages[0].content[0].text"),
        ({"messages": [{"role": "tool", "content": "x"}]}, 400, "messages[0].tool_call_id"),
        ({"temperature": "warm"}, 400, "temperature"),
        ({"temperature": 9}, 400, "temperature"),
        ({"max_tokens": 0}, 400, "max_tokens"),
        ({"stream": "yes"}, 400, "stream"),
        ({"n": 129}, 400, "n"),
        ({"tools": [{"type": "function"}]}, 400, "tools[0].function"),
        ({"response_format": {"type": "json_schema"}}, 400, "response_format.json_schema"),
    ],
)
def test_the_field_is_named(stack, provider, change, status, param):
    reply = stack.admin.post("/v1/chat/completions", json=GOOD | change)
    error = reply.json()["error"]
    assert (reply.status_code, error["param"], error["type"]) == (status, param, "invalid_request_error")
    assert param in error["message"]
    assert reply.headers["x-request-id"]
    assert not provider.seen


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b'{"model": "fast",',
        b"[1]",
        b"\xff\xfe{}",
        b'{"model": "fast", "messages": [{"role": "user", "content": "Hi"}], "seed": 1' + b"0" * 30 + b"}",
        b'{"a":' * 100_000,
    ],
    ids=["empty", "cut", "array", "not UTF-8", "huge number", "deep"],
)
def test_a_body_that_cannot_be_read_is_400(stack, body):
    reply = stack.admin.post("/v1/chat/completions", content=body)
    assert (reply.status_code, reply.json()["error"]["type"]) == (400, "invalid_request_error")


@pytest.mark.parametrize("token", [None, "nj-0000", "not a key", "a.b.c"])
def test_a_missing_or_wrong_key_is_401(stack, token):
    reply = stack.client(token).post("/v1/chat/completions", json=GOOD)
    assert (reply.status_code, reply.json()["error"]["code"]) == (401, "invalid_api_key")


def test_a_body_over_32_megabytes_is_refused_before_it_is_sent(stack):
    head = f"POST /v1/chat/completions HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {ADMIN_KEY}\r\n"
    with socket.create_connection(("127.0.0.1", stack.port), timeout=30) as connection:
        connection.sendall(f"{head}Content-Length: {32 * 2**20 + 1}\r\n\r\n".encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_chunked_body_meets_the_same_limit(stack):
    reply = stack.admin.post("/v1/chat/completions", content=(b" " * 2**20 for _ in range(33)))
    assert (reply.status_code, reply.json()["error"]["message"]) == (413, "The request is larger than 32 MB.")


def test_unknown_routes_and_methods_have_the_same_shape(stack):
    assert stack.admin.get("/v1/nothing").json()["error"]["code"] == "not_found"
    assert stack.admin.get("/v1/chat/completions").json()["error"]["code"] == "method_not_allowed"


def test_a_provider_that_is_down_is_502_and_a_missing_worker_503(tmp_path):
    config = f'[providers.gone]\nbase_url = "http://127.0.0.1:{free_port()}"\n[models.fast]\nroutes = ["gone/m"]'
    with Stack(tmp_path, config, workers="chat") as stack:
        for stream in (False, True):
            reply = stack.admin.post("/v1/chat/completions", json=GOOD | {"stream": stream})
            assert (reply.status_code, "'gone'" in reply.json()["error"]["message"]) == (502, True)
        stack.child("chat").suspend()
        reply = stack.admin.post("/v1/chat/completions", json=GOOD)
        assert (reply.status_code, "No chat worker" in reply.json()["error"]["message"]) == (503, True)
        assert int(reply.headers["retry-after"]) > 0
