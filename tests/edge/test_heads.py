"""A request's URL and headers have a limit, however they arrive."""

import socket

import pytest

LINE = b"GET /health/live HTTP/1.1\r\nHost: x\r\n"


def exchange(stack, *pieces):
    with socket.create_connection(("127.0.0.1", stack.port), timeout=30) as connection:
        for piece in pieces:
            connection.sendall(piece)
        return connection.recv(1000)


@pytest.mark.parametrize(
    ("pieces", "status"),
    [
        ([LINE, b"Cookie: ", *[b"a=b;" * 250_000] * 20, b"\r\n\r\n"], 431),
        ([LINE + b"Cookie: " + b"a" * 66_000 + b"\r\n\r\n"], 431),
        ([LINE + b"Cookie: " + b"a" * 66_000], 431),
        ([LINE + b"a: b\r\n" * 500 + b"\r\n"], 431),
        ([LINE + b"Connection: upgrade\r\nUpgrade: websocket\r\nCookie: " + b"a" * 66_000 + b"\r\n\r\n"], 431),
        ([b"GET /?" + b"a" * 70_000 + b" HTTP/1.1\r\n\r\n"], 414),
    ],
    ids=["huge", "in one piece", "never ended", "many", "socket", "url"],
)
def test_a_head_over_the_limit_is_refused_by_name(stack, pieces, status):
    reply = exchange(stack, *pieces)
    assert reply.startswith(b"HTTP/1.1 %d" % status)
    assert b"64 KB together, in 500 headers" in reply
    assert b"x-request-id" in reply


def test_the_limit_is_for_each_request_of_a_connection(stack):
    with stack.client(None) as client:
        assert [client.get("/health/live", headers={"Cookie": "a" * 60_000}).status_code for _ in range(3)] == [200] * 3


def test_endless_trailers_end_the_connection(stack):
    head = b"POST /api/auth/login HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{\r\n0\r\nTrailer: "
    with pytest.raises(ConnectionError):
        exchange(stack, head, *[b"a" * 1_000_000] * 50)
