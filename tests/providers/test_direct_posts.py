"""The worker's own POSTs, held against what aiohttp makes of the same bytes."""

import asyncio
import contextlib
import gzip
import random
import re
import ssl
import zlib

import aiohttp
import pytest

from natterjack_chat.providers import direct
from natterjack_chat.providers.direct import DirectPosts
from natterjack_chat.providers.direct.reply import BUFFERED_BYTES
from natterjack_runtime.upstream import NETWORK_ERRORS, open_session, read_body
from tests.harness.certificates import self_signed

OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n"
LONG = random.Random(0).randbytes(700_000) + bytes(3_000_000)


def sized(body, head=OK):
    return b"%bContent-Length: %d\r\n\r\n%b" % (head, len(body), body)


REPLIES = {
    "sized": sized(b"hello"),
    "empty": sized(b""),
    "long": sized(LONG),
    "chunks": CHUNKED + b"2\r\nhe\r\n3;note=1\r\nllo\r\n0\r\nTrailer: x\r\n\r\n",
    "spaces after a chunk's size": CHUNKED + b"2 \r\nhe\r\n0\r\n\r\n",
    "until the connection closes": b"HTTP/1.0 200 OK\r\n\r\nhello",
    "bare line feeds": b"HTTP/1.1 200 OK\nContent-Length: 2\n\nhi",
    "early hints": b"HTTP/1.1 103 Early Hints\r\nRetry-After: 9\r\n\r\n" + sized(b"hi"),
    "refusal": sized(b"{}", b"HTTP/1.1 429 Slow Down\r\nretry-after: 3\r\n"),
    "no content": b"HTTP/1.1 204 No Content\r\n\r\n",
    "gzip": sized(gzip.compress(LONG, 1), OK + b"Content-Encoding: gzip\r\n"),
    "two gzip streams": sized(gzip.compress(b"he") + gzip.compress(b"llo"), OK + b"Content-Encoding: GZIP\r\n"),
    "deflate": sized(zlib.compress(b"hello"), OK + b"Content-Encoding: deflate\r\n"),
    "broken gzip": sized(b"not gzip at all", OK + b"Content-Encoding: gzip\r\n"),
    "short of its length": sized(b"hello")[:-1],
    "no last chunk": CHUNKED + b"2\r\nhe\r\n",
    "wrong chunk": CHUNKED + b"2\r\nhe\r\nzz\r\n",
    "half a head": OK + b"Content-",
    "endless head": OK + b"A: " + b"a" * 2_000_000,
    "nothing": b"",
    "not HTTP": b"SSH-2.0-OpenSSH\r\n",
}


@contextlib.asynccontextmanager
async def serving(answer, tls=None):
    """`answer` is given each request's writer, and says whether to keep the connection."""
    requests = []

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head = await reader.readuntil(b"\r\n\r\n")
                body = await reader.readexactly(int(re.search(rb"Content-Length: (\d+)", head)[1]))
                requests.append((writer, head, body))
                if not await answer(writer):
                    return

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server, open_session() as session:
        with contextlib.closing(DirectPosts(session)) as posts:
            url = f"http{'s' * bool(tls)}://127.0.0.1:{server.sockets[0].getsockname()[1]}/v1/a b?q=é"
            yield posts, session, url, requests


async def outcome(posting):
    try:
        async with asyncio.timeout(60), await posting as reply:
            return reply.status, reply.reason, reply.headers.get("Retry-After"), await read_body(reply, "acme")
    except NETWORK_ERRORS as error:
        assert not isinstance(error, TimeoutError)
        return "failed"


async def say_hello(writer):
    writer.write(sized(b"hello"))
    return True


@pytest.mark.parametrize("name", REPLIES)
async def test_a_reply_is_read_as_aiohttp_reads_it_however_it_is_cut(name):
    chance, most = random.Random(name), None

    async def answer(writer):
        rest = REPLIES[name]
        while rest:
            cut = chance.randint(1, most) if most else len(rest)
            writer.write(rest[:cut])
            await writer.drain()
            await asyncio.sleep(0.001)
            rest = rest[cut:]

    async with serving(answer) as (posts, _, url, _), open_session() as session:
        expected = await outcome(session.post(url, data=b"{}"))
        for most in (None, len(REPLIES[name]) // 8 + 1):  # noqa: B007 (`answer` reads it)
            posts.close()
            assert await outcome(posts.post(url, {}, b"{}", None)) == expected


async def test_a_request_says_what_aiohttp_would_say():
    headers = {"Content-Type": "application/json", "user-agent": "mine", "Accept-Encoding": "gzip", "X-Name": "é"}
    async with serving(say_hello) as (posts, session, url, requests):
        await outcome(session.post(url, data=LONG[:500_000], headers=headers))
        await outcome(posts.post(url, headers, LONG[:500_000], None))
    theirs, ours = ((sorted(head.split(b"\r\n")), body) for _, head, body in requests)
    assert ours == theirs


async def test_a_proxy_a_password_in_the_address_and_a_line_break_in_a_header_are_left_to_aiohttp():
    async with serving(say_hello) as (posts, _, url, requests):
        assert await posts.post("http://provider.invalid/v1", {}, b"{}", url) is None
        assert await posts.post(url.replace("//", "//user:password@"), {}, b"{}", None) is None
        assert await posts.post(url, {"anthropic-beta": "a\r\nX-Api-Key: b"}, b"{}", None) is None
    assert not requests


async def test_a_connection_is_used_again_only_after_a_whole_reply_and_nothing_more(monkeypatch):
    replies = [sized(b"1"), sized(b"2") + sized(b"another user's"), sized(b"33")[:-1], sized(b"4"), sized(b"5")]

    async def answer(writer):
        writer.write(replies.pop(0))
        return True

    async with serving(answer) as (posts, _, url, requests):
        assert [(await outcome(posts.post(url, {}, b"{}", None)))[3] for _ in range(2)] == [b"1", b"2"]
        async with await posts.post(url, {}, b"{}", None):
            pass
        monkeypatch.setattr(direct, "IDLE_SECONDS", 0)
        posts.close()
        assert (await outcome(posts.post(url, {}, b"{}", None)))[3] == b"4"
        await asyncio.sleep(0.01)
        assert (await outcome(posts.post(url, {}, b"{}", None)))[3] == b"5"
    writers = [writer for writer, *_ in requests]
    assert [writers.index(writer) for writer in writers] == [0, 0, 2, 3, 4]


async def test_a_reply_that_nobody_reads_stays_with_the_provider():
    async def answer(writer):
        writer.write(sized(LONG * 10))
        return True

    async with serving(answer) as (posts, _, url, _), await posts.post(url, {}, b"{}", None) as reply:
        await asyncio.sleep(0.2)
        first = await reply.content.readany()
        assert len(first) <= 2 * BUFFERED_BYTES + 1024
        assert first + await read_body(reply, "acme") == LONG * 10


async def test_tls_is_verified_and_its_connection_is_used_again(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    self_signed(cert, key)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(cert, key)

    async def answer(writer):
        writer.write(sized(LONG))
        return True

    async with serving(answer, tls) as (posts, _, url, requests):
        with pytest.raises(aiohttp.ClientConnectorCertificateError):
            await posts.post(url, {}, b"{}", None)
        connector = aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=cert))
        async with aiohttp.ClientSession(connector=connector) as session:
            with contextlib.closing(DirectPosts(session)) as trusting:
                for _ in range(2):
                    assert (await outcome(trusting.post(url, {}, LONG, None)))[3] == LONG
    assert requests[0][0] is requests[1][0]
