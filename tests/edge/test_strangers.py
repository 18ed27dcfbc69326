"""What a caller may send before it is known: a WebSocket's first message, and a signed webhook."""

import base64
import json
import socket
from contextlib import ExitStack

import pytest
from websockets.sync.client import connect

from natterjack_gateway.edge.auth.strangers import Backlog

MEGABYTE = 1 << 20


def open_socket(stack):
    return connect(f"ws://127.0.0.1:{stack.port}/v1/ai/chat/ws", proxy=None)


def last_event(stack, message):
    with open_socket(stack) as connection:
        connection.send(message)
        return [*map(json.loads, connection)][-1]


def test_the_token_is_checked_before_the_rest_is_read(stack):
    flood = f'"metadata": [{"[]," * 2_000_000}0]'
    assert "wrong" in last_event(stack, f'{{{flood}, "token": "nj-0"}}')["error"]
    assert "1,000,000 JSON values" in last_event(stack, f'{{{flood}, "token": "{stack.new_key()["key"]}"}}')["error"]


def test_refused_messages_do_not_pile_up_in_memory(stack):
    gateway, sizes = stack.child("gateway"), []
    message = json.dumps({"metadata": "x" * 30 * MEGABYTE, "token": "nj-0"})
    for _ in range(8):
        assert "wrong" in last_event(stack, message)["error"]
        sizes.append(gateway.memory_info().rss)
    assert max(sizes) - sizes[0] < 100 * MEGABYTE


def test_a_large_message_may_end_with_its_token(stack, provider):
    image = base64.b64encode(b"\x89PNG" + bytes(3 * MEGABYTE)).decode()
    request = {"message": "cut \ud83d", "model_id": "fast", "metadata": [image], "token": stack.new_key()["key"]}
    assert last_event(stack, json.dumps(request)) == {"done": True}
    assert provider.seen[0].body["messages"][0]["content"] == "cut \ufffd"


@pytest.mark.parametrize("size", [32 * MEGABYTE + 1, 40 * MEGABYTE])
def test_a_message_over_the_limit_is_told_the_limit(stack, size):
    assert "larger than 32 MB" in last_event(stack, b" " * size)["error"]


def test_history_has_the_limit_of_any_chat(stack, provider):
    history = json.dumps([{"role": "user", "content": "a"}] * 100_001)
    reply = stack.admin.post("/v1/ai/chat", files={"message": (None, "Hi"), "history": (None, history)})
    assert (reply.status_code, "100000" in reply.text, provider.seen) == (400, True, [])


def test_the_oldest_unfinished_message_gives_way(stack):
    webhook = b"POST /webhook HTTP/1.1\r\nHost: x\r\nX-Signature: 0\r\nContent-Length: %d\r\n\r\n" % (31 * MEGABYTE)
    frame_head = b"\x81\xff" + (31 * MEGABYTE).to_bytes(8) + bytes(4)
    with ExitStack() as cleanup, open_socket(stack) as oldest:
        oldest.socket.sendall(frame_head + b" " * 30 * MEGABYTE)
        others = [cleanup.enter_context(socket.create_connection(("127.0.0.1", stack.port), 30)) for _ in range(5)]
        for other in others:
            other.sendall(webhook + b" " * 30 * MEGABYTE)
        assert "More than 128 MB" in json.loads(oldest.recv(30))["error"]
        for other in others:
            other.sendall(b" " * MEGABYTE)
        assert [other.recv(12) for other in others] == [b"HTTP/1.1 503"] + [b"HTTP/1.1 401"] * 4


def test_room_is_given_back_and_small_messages_take_none():
    backlog, evicted = Backlog(), []

    def hold(name, size):
        backlog.hold(name, size, MEGABYTE, lambda _: evicted.append(name))

    for name in "abcd":
        hold(name, MEGABYTE // 2)
        hold(name, MEGABYTE)
    hold("small", 60_000)
    backlog.release("b")
    hold("e", MEGABYTE)
    assert evicted == []
    hold("f", MEGABYTE)
    assert evicted == ["a"]
