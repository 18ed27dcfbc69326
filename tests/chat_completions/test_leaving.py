"""A client that leaves stops the provider, and pays for what was made."""

import json
import socket
import threading

import pytest

from tests.harness.processes import wait_until
from tests.harness.provider import openai_answer


@pytest.mark.parametrize("stream", [False, True])
def test_leaving_closes_the_providers_connection(stack, provider, stream):
    provider.script = openai_answer(["One two three", " never"], gate=threading.Event())
    key = stack.new_key()
    body = json.dumps({"model": "fast", "stream": stream, "messages": [{"role": "user", "content": "Count."}]})
    head = f"POST /v1/chat/completions HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {key['key']}\r\n"
    with socket.create_connection(("127.0.0.1", stack.port), timeout=30) as connection:
        connection.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        wait_until(lambda: provider.seen)
        received = b""
        while stream and b"three" not in received:
            received += connection.recv(4096)
    assert provider.seen[0].closed_early.wait(30)

    wait_until(lambda: stack.key_state(key)["requests"])
    [row] = stack.sql("SELECT * FROM usage_records WHERE key_id = ?", key["id"])
    assert (row["outcome"], row["estimated"], row["output_tokens"]) == ("cancelled", 1, 3 if stream else 0)
    assert row["cost"] == row["input_tokens"] * 500 + row["output_tokens"] * 1500 > 0
