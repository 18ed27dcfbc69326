"""Private addresses appear only as arguments of a pure function. Whatever could connect names a loopback address."""

import asyncio
import gzip
import socket
from ipaddress import IPv4Address, IPv6Address, ip_address

import pytest
from aiohttp import web
from aiohttp.abc import AbstractResolver
from hypothesis import given
from hypothesis import strategies as st

from natterjack_contracts.errors import Failure
from natterjack_runtime.media.fetch import Fetcher, is_public
from tests.harness.provider import ScriptedServer


@pytest.mark.parametrize(
    "address",
    [
        *("0.0.0.0", "10.0.0.1", "100.100.100.200", "127.8.9.1", "168.63.129.16", "169.254.169.254", "172.31.0.1"),
        *("192.0.0.192", "192.168.1.1", "198.18.0.1", "224.0.0.1", "240.0.0.1", "255.255.255.255"),
        *("::", "::1", "::7f00:1", "fd00:ec2::254", "fe80::1%eth0", "fec0::1", "ff0e::1", "2001::1", "64:ff9b:1::1"),
    ],
)
def test_these_are_not_public(address):
    assert not is_public(ip_address(address))


@pytest.mark.parametrize("address", ["1.1.1.1", "172.32.0.1", "2606:4700::1111"])
def test_these_are_public(address):
    assert is_public(ip_address(address))


@given(st.ip_addresses(v=4))
def test_wrapping_an_address_in_ipv6_changes_nothing(inner: IPv4Address):
    wrapped = (f"::ffff:{inner}", f"64:ff9b::{inner}", 0x2002 << 112 | int(inner) << 80)
    assert {is_public(IPv6Address(address)) for address in wrapped} == {is_public(inner)}


class Names(AbstractResolver):
    """A name's answers in turn, the last for ever."""

    def __init__(self, **answers):
        self.answers = answers

    async def resolve(self, host, port=0, family=socket.AF_INET):
        if host not in self.answers:
            raise OSError("no such name")
        hosts = self.answers[host].pop(0) if len(self.answers[host]) > 1 else self.answers[host][0]
        assert all(ip_address(found).is_loopback for found in hosts)
        rest = {"hostname": host, "port": port, "family": socket.AF_INET, "proto": 0, "flags": 0}
        return [{"host": found} | rest for found in hosts]

    async def close(self):
        pass


@pytest.fixture
def site():
    async def on_get(exchange):
        server.paths.append(path := exchange.request.path)
        if path == "/go":
            return web.Response(status=302, headers={"Location": exchange.request.query.get("to", "/go")})
        if path == "/bomb":
            return web.Response(body=gzip.compress(bytes(20 << 20)), headers={"Content-Encoding": "gzip"})
        if path == "/drip":
            response = await exchange.begin("text/plain")
            for _ in range(300):
                await response.write(b".")
                await asyncio.sleep(0.1)
        return web.Response(text="hello")

    with ScriptedServer(on_get=on_get) as server:
        server.paths = []
        yield server


async def fetch(url, allowed=(), seconds=30, **answers):
    async with Fetcher(allowed, Names(**answers)) as fetcher:
        return await fetcher.get(url, 1000, seconds)


@pytest.mark.parametrize(
    "host", ["127.0.0.1", "inside", "user@inside", "[::1]", "[::ffff:127.0.0.1]", "127.1", "2130706433", "0177.0.0.1"]
)
async def test_loopback_is_refused_however_it_is_spelt(site, host):
    with pytest.raises(Failure, match=r"private|not a valid"):
        await fetch(f"http://{host}:{site.port}/", inside=[["127.0.0.1"]])
    assert site.paths == []


async def test_a_setting_allows_a_network(site):
    page = await fetch(f"http://wiki:{site.port}/go?to=/page", ["127.0.0.0/8"], wiki=[["127.0.0.1"]])
    assert (page.body, page.whole, site.paths) == (b"hello", True, ["/go", "/page"])


async def test_one_refused_address_refuses_the_name(site):
    with pytest.raises(Failure, match="private"):
        await fetch(f"http://both:{site.port}/", ["127.0.0.1/32"], both=[["127.0.0.1", "127.0.0.2"]])


@pytest.mark.parametrize("target", ["http://127.0.0.2:{port}/", "http://inside:{port}/", "/changed-its-address"])
async def test_each_redirect_is_checked(site, target):
    url = f"http://wiki:{site.port}/go?to={target.format(port=site.port)}"
    with pytest.raises(Failure, match="private"):
        await fetch(url, ["127.0.0.1/32"], wiki=[["127.0.0.1"], ["127.0.0.2"]], inside=[["127.0.0.2"]])
    assert site.paths == ["/go"]


@pytest.mark.parametrize(
    ("path", "seconds", "reason"),
    [("/go", 30, "more than 5 times"), ("/go?to=file:///no-such-file", 30, "must start"), ("/drip", 0.5, "in 0.5 s")],
)
async def test_a_fetch_ends(site, path, seconds, reason):
    with pytest.raises(Failure, match=reason):
        await fetch(site.url + path, ["127.0.0.1/32"], seconds)


async def test_the_size_limit_counts_after_decompression(site):
    page = await fetch(f"{site.url}/bomb", ["127.0.0.1/32"])
    assert (len(page.body), page.whole) == (1000, False)
