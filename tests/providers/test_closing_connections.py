"""Connections to a provider that end while a reply is still open."""

import asyncio
import contextlib
import ssl
import subprocess

import aiohttp
import pytest

from natterjack_chat.providers.direct import DirectPosts
from natterjack_runtime.upstream import NETWORK_ERRORS, open_session, read_body
from tests.providers.test_direct_posts import OK, serving, sized


@pytest.mark.parametrize("is_direct", [True, False])
@pytest.mark.parametrize("has_length", [True, False])
async def test_a_slow_reader_gets_all_that_a_tls_server_sent_before_it_closed(tmp_path, is_direct, has_length):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    subject = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-newkey", "ed25519", "-nodes", "-keyout", key, "-out", cert]
    await asyncio.to_thread(subprocess.run, ["openssl", "req", "-x509", *subject, *files], capture_output=True)
    tls, trust = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), ssl.create_default_context(cafile=cert)
    tls.load_cert_chain(cert, key)
    body, sent = bytearray(), asyncio.Event()

    async def answer(writer):
        writer.write(OK + b"Transfer-Encoding: chunked\r\n" * has_length + b"\r\n")
        await has_head.wait()
        pieces_after_the_pause = 2
        while pieces_after_the_pause:
            body.extend(piece := bytes(20_000))
            writer.write(b"%x\r\n%b\r\n" % (len(piece), piece) if has_length else piece)
            await asyncio.sleep(0.005)
            pieces_after_the_pause -= not transport.is_reading()
        writer.write(b"0\r\n\r\n" * has_length)
        writer.transport.abort()  # as nginx, it does not wait for the end of TLS to be confirmed
        await asyncio.sleep(0.05)
        sent.set()

    has_head = asyncio.Event()
    async with (
        serving(answer, tls) as (_, session, url, _),
        aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=trust)) as trusting,
    ):
        with contextlib.closing(DirectPosts(trusting)) as posts:
            posting = posts.post(url, {}, b"{}", None) if is_direct else session.post(url, data=b"{}", ssl=trust)
            async with await posting as reply:
                transport = reply._transport if is_direct else reply.connection.transport
                has_head.set()
                await sent.wait()
                assert len(await read_body(reply, "acme")) == len(body)


async def test_a_session_closes_though_a_reply_is_open():
    async def answer(writer):
        writer.write(sized(b"hello")[:-1])
        return True

    async with serving(answer) as (_, _, url, _):
        async with asyncio.timeout(10), open_session() as session:
            reply = await DirectPosts(session).post(url, {}, b"{}", None)
        with pytest.raises(NETWORK_ERRORS):
            await read_body(reply, "acme")
