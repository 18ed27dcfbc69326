"""NATS's client protocol, against the real server."""

import asyncio
import random

import pytest

from natterjack_bus.connection import Connection, Msg
from natterjack_bus.link import Link, NoReply
from natterjack_runtime.settings import Settings, StartError
from tests.bus.conftest import until
from tests.harness.processes import free_port
from tests.harness.servers import NatsServers

PAYLOADS = [b"", b"\r\n", b"MSG a 1 3\r\nabc\r\n", b"PING\r\n", bytes(range(256)) * 3000]


@pytest.mark.parametrize("scheme", ["nats", "ws"])
async def test_any_payload_arrives_whole_with_its_reply_subject_and_headers(tmp_path, scheme):
    port, arrived = free_port(), []
    with NatsServers(tmp_path, extra={"websocket": {"listen": f"127.0.0.1:{port}", "no_tls": True}}) as nats:
        url = nats.url if scheme == "nats" else f"ws://natterjack:nats-password@127.0.0.1:{port}"
        link = Link(Settings(nats_url=url), "test")
        async with link.open():
            await link.subscribe("a.*", arrived.append)
            await link.wait_connected()
            sent = [
                Msg("a.b", reply, data, h) for data in PAYLOADS for reply in ("", "r") for h in (None, {"K": "é: 1"})
            ]
            for message in sent:
                link.send(message.subject, message.data, message.reply, message.headers)
            assert await link.flush()
            assert arrived == sent
            with pytest.raises(NoReply):
                await link.request("nobody", seconds=600)
            nats.nodes[0].kill()
            await until(lambda: not link.connected)


async def test_neither_a_message_that_is_too_large_nor_a_failing_listener_ends_the_connection(rig):
    link, arrived = rig.client.bus.link, []
    await link.wait_connected()
    await link.subscribe("failing", lambda _: 1 / 0)
    await link.subscribe("well", arrived.append)
    link.send("well", bytes(2**20 - 5), headers={"Counts": "too"})
    link.send("failing")
    link.send("", b"an answer that nobody asked for")
    link.send("well", b"after")
    assert await link.flush()
    assert [message.data for message in arrived] == [b"after"]
    assert "max_payload" in link.last_error


async def test_a_server_that_also_lets_guests_in_is_told_who_we_are_and_its_limit_for_us_holds(tmp_path):
    ours = {"users": [{"user": "natterjack", "password": "nats-password"}], "limits": {"max_payload": 1000}}
    accounts = {"ours": ours, "guests": {"users": [{"user": "guest", "password": "guest"}]}}
    with NatsServers(tmp_path, extra={"authorization": {}, "accounts": accounts, "no_auth_user": "guest"}) as nats:
        link = Link(Settings(nats_url=nats.url), "test")
        async with link.open():
            await link.wait_connected()
            assert await link.flush()
            assert [each["account"] for each in nats.state(0, "connz?auth=1")["connections"]] == ["ours"]
            link.send("large", bytes(1001))
            assert (await link.flush(), "1000 bytes" in link.last_error) == (True, True)


async def test_a_password_is_not_sent_in_the_clear_when_tls_was_asked_for(rig):
    link = Link(Settings(nats_url=rig.nats.url.replace("nats://", "tls://")), "test")
    async with link.open():
        await until(lambda: link.last_error)
        assert (link.connected, link.last_error) == (False, "the server does not offer TLS")


@pytest.mark.parametrize(
    "greeting", [b"HTTP/1.1 400 Bad Request\r\n\r\n", b"INFO [\r\n", b"\r\n", bytes(2**21)], ids=len
)
async def test_a_server_of_another_kind_is_named(greeting):
    async with await asyncio.start_server(lambda _, writer: writer.write(greeting), "127.0.0.1", 0) as server:
        link = Link(Settings(nats_url=f"127.0.0.1:{server.sockets[0].getsockname()[1]}"), "test")
        async with link.open():
            await until(lambda: link.last_error)
            assert link.last_error == "the server does not speak NATS"


def test_an_address_of_another_scheme_stops_the_start():
    with pytest.raises(StartError, match="nats_url"):
        Link(Settings(nats_url="http://127.0.0.1:4222"), "test")


@pytest.mark.parametrize("seed", range(30))
async def test_messages_are_the_same_however_the_stream_is_cut(seed):
    chance, errors, arrived = random.Random(seed), [], []
    connection = Connection(errors.append)
    sid = connection.subscribe("s", "", arrived.append)
    stream, sent = b"", []
    for _ in range(20):
        data, reply = chance.choice(PAYLOADS)[: chance.randrange(300)], chance.choice(["", "r.1"])
        if chance.random() < 0.5:
            stream += b"MSG s %b %b %d\r\n%b\r\n" % (sid, reply.encode(), len(data), data)
            sent.append(Msg("s", reply, data))
        else:
            head = b"NATS/1.0 408 Request Timeout\r\nA: b\r\n\r\n"
            stream += b"HMSG s %b %b %d %d\r\n%b\r\n" % (sid, reply.encode(), len(head), len(head + data), head + data)
            sent.append(Msg("s", reply, data, {"Status": "408", "A": "b"}))
        stream += chance.choice([b"", b"PING\r\n", b"+OK\r\n", b"INFO {}\r\n", b"MSG gone 99 1\r\nx\r\n"])
    while stream:
        cut = chance.choice([1, 2, 7, 100, 1000])
        connection.data_received(stream[:cut])
        stream = stream[cut:]
    assert (arrived, errors) == (sent, [])
