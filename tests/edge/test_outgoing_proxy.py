"""Calls to the outside go through the proxy, which alone resolves the names here. Loopback never does."""

import json
import os
import socket
import ssl
import subprocess

import pytest
from aiohttp import connector, web
from aiohttp.abc import AbstractResolver

from natterjack_contracts.errors import Failure
from natterjack_runtime import proxies
from natterjack_runtime.media.fetch import Fetcher
from natterjack_runtime.proxies import exempt_loopback, proxy_for, unusable_variables
from natterjack_runtime.settings.models import ProviderSettings
from tests.alerts import payloads
from tests.harness.processes import clean_environment, wait_until
from tests.harness.provider import ScriptedServer, json_reply
from tests.harness.proxy import ForwardProxy
from tests.harness.stack import NATTERJACK, Stack

PROXY = "http://proxy.test:3128"


@pytest.fixture(autouse=True)
def no_proxy_variables(monkeypatch):
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")})


@pytest.mark.parametrize(
    ("no_proxy", "direct", "proxied"),
    [
        ("", "localhost a.localhost 127.0.0.9:81 [::1] [::ffff:127.0.0.1] 0.0.0.0", "localhost.test"),
        ("A.test, .b.test *.c.test", "a.test x.a.test b.test x.c.test a.test.", "xa.test a.test.x"),
        ("a.test:443,b.test:81", "a.test b.test:81", "a.test:81 b.test"),
        ("192.0.2.0/25,2001:db8::/32,2.200", "192.0.2.7 [2001:db8::1]", "192.0.2.200 a.test"),
        ("[2001:db8::1]:81,198.51.100.1", "[2001:db8::1]:81 198.51.100.1", "[2001:db8::1] 198.51.100.10"),
        ("*", "a.test", ""),
    ],
)
def test_no_proxy_takes_domains_ports_and_networks(no_proxy, direct, proxied):
    os.environ.update(HTTPS_PROXY="proxy.test:3128", NO_PROXY=no_proxy)
    for _ in range(2):
        assert [host for host in f"{direct} {proxied}".split() if proxy_for(f"https://{host}/v1")] == proxied.split()
        exempt_loopback()


def test_the_scheme_and_the_providers_setting_choose_the_proxy():
    os.environ.update(https_proxy=PROXY, HTTPS_PROXY="http://other.test", NO_PROXY="b.test")
    assert [proxy_for(url) for url in ("https://a.test", "http://a.test")] == [PROXY, None]
    assert proxy_for("https://a.test", "direct") is None
    assert proxy_for("http://b.test", "http://own.test") == "http://own.test"
    assert proxy_for("http://127.0.0.1", "http://own.test") is None


def test_all_proxy_serves_a_scheme_that_has_none_of_its_own():
    os.environ.update(ALL_PROXY="socks5://proxy.test", https_proxy="proxy.test:3128")
    assert unusable_variables() == ["ALL_PROXY"]
    os.environ["HTTP_PROXY"] = PROXY
    assert unusable_variables() == []
    exempt_loopback()  # httpx fails on a SOCKS proxy even if it would not use it
    assert (os.environ.get("ALL_PROXY"), os.environ["https_proxy"]) == (None, PROXY)
    assert set(proxies._CLOUD_IDENTITY) < set(os.environ["no_proxy"].split(","))


def test_a_socks_proxy_is_warned_of_and_stops_nothing(tmp_path):
    socks = {"ALL_PROXY": "socks5://toad:a-secret@proxy.test"}
    with Stack(tmp_path, "", workers="ledger", env=socks) as stack:
        command, env = [*NATTERJACK, "doctor", "--data", tmp_path / "unused"], clean_environment(**socks)
        doctor = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=60)
        assert '"event":"proxy.unusable"' in stack.process.output
        assert "ALL_PROXY: It is not an HTTP proxy" in doctor.stdout
        assert "a-secret" not in stack.process.output + doctor.stdout
    with pytest.raises(ValueError, match="`proxy`: expected"):
        ProviderSettings(kind="ollama", proxy="socks5://proxy.test")


@pytest.fixture(scope="module")
def receiver():
    """A page, a search engine and the destination of alerts."""
    results = {"results": [{"url": "https://page.test/", "title": "Toads", "content": "They run."}]}

    async def on_get(exchange):
        return web.json_response(results | {"host": exchange.request.host})

    with ScriptedServer(json_reply({}), on_get) as server:
        yield server


@pytest.fixture(scope="module")
def running_proxies(shared_provider, receiver, s3, tmp_path_factory):
    ports = {"provider.test": shared_provider.port, "s3.test": s3.port}
    ports |= dict.fromkeys(["page.test", "search.test", "alerts.test", "127.0.0.5"], receiver.port)
    with (
        ForwardProxy(tmp_path_factory.mktemp("proxy"), ports) as usual,
        ForwardProxy(tmp_path_factory.mktemp("proxy"), ports) as own,
    ):
        yield usual, own


@pytest.fixture
def proxy(running_proxies):
    for each in running_proxies:
        each.seen.clear()
    return running_proxies[0]


@pytest.fixture(scope="module")
def stack(running_proxies, shared_provider, receiver, s3, tmp_path_factory):
    usual, own = running_proxies
    providers = {
        "secure": 'base_url = "https://provider.test/v1"',
        "plain": 'base_url = "http://provider.test/v1"',
        "near": f'base_url = "{shared_provider.url}/v1"',
        "own": f'base_url = "http://provider.test/v1"\nproxy = "{own.url}"',
        "refused": f'base_url = "https://provider.test/v1"\nproxy = "http://toad:wrong-password@{own.address}"',
    }
    config = f"""
    proxy_guards_fetches = true
    search.searxng_url = "http://search.test"
    alerts.token = "{payloads.TOKEN}"
    alerts.routes = [{{ notify = ["json://alerts.test/far", "json://127.0.0.1:{receiver.port}/near"] }}]
    """
    for name, section in providers.items():
        config += f'[providers.{name}]\n{section}\ndiscover = false\n[models.{name}]\nroutes = ["{name}/m"]\n'
    env = s3.environment() | {"NATTERJACK_S3_URL": "http://s3.test", "SSL_CERT_FILE": usual.certificate}
    env |= {"HTTPS_PROXY": usual.url, "HTTP_PROXY": usual.url, "NO_PROXY": "", "no_proxy": ""}
    with Stack(tmp_path_factory.mktemp("proxied"), config, "chat,search,alerting", env) as stack:
        yield stack


def ask(stack, model):
    body = {"model": model, "messages": [{"role": "user", "content": "Hi"}], "stream": True}
    return stack.admin.post("/v1/chat/completions", json=body)


@pytest.mark.parametrize(
    ("model", "usual", "own"),
    [("secure", ["CONNECT"], []), ("plain", ["POST"], []), ("near", [], []), ("own", [], ["POST"])],
)
def test_each_provider_is_called_its_own_way(stack, provider, proxy, running_proxies, model, usual, own):
    assert "[DONE]" in ask(stack, model).text
    assert [[method for method, host in p.seen if host != "s3.test"] for p in running_proxies] == [usual, own]
    assert "Proxy-Authorization" not in provider.seen[0].headers


def test_a_proxys_refusal_is_named_without_its_password(stack):
    reply = ask(stack, "refused")
    assert (reply.status_code, "the proxy" in reply.text) == (502, True)
    wait_until(lambda: any(event.get("cause") == "proxy" for event in stack.log_events()))
    assert "wrong-password" not in reply.text + stack.process.output + stack.admin.get("/admin/status").text


def test_files_search_and_pages_go_through_it(stack, proxy):
    stored = stack.admin.post("/api/files/upload", files={"file": ("a.txt", b"kept")}).json()
    assert stack.admin.get(f"/api/files/{stored['objectName']}").content == b"kept"
    assert "Toads" in stack.admin.post("/v1/tools/brave/search", json={"query": "toads"}).text
    assert "They run." in stack.admin.post("/v1/tools/crawl", json={"url": "https://page.test/"}).text
    assert {("PUT", "s3.test"), ("GET", "search.test"), ("CONNECT", "page.test")} <= set(proxy.seen)


def test_notifications_go_through_it_unless_they_are_for_loopback(stack, proxy, receiver):
    payloads.post(stack, payloads.payload(payloads.alert("Proxied")))
    wait_until(lambda: {exchange.request.path for exchange in receiver.seen} == {"/far", "/near"})
    assert [host for method, host in proxy.seen if method == "POST"] == ["alerts.test"]


class OneName(AbstractResolver):
    async def resolve(self, host, port=0, family=socket.AF_INET):
        if host != "page.test":
            raise OSError("no such name")
        return [{"host": "127.0.0.5", "hostname": host, "port": port, "family": socket.AF_INET, "proto": 0, "flags": 0}]

    async def close(self):
        pass


async def test_the_guard_on_pages_holds_behind_a_proxy(proxy, receiver, monkeypatch):
    os.environ.update(HTTP_PROXY=proxy.url, HTTPS_PROXY=proxy.url)
    async with Fetcher([], OneName()) as fetcher:
        with pytest.raises(Failure, match="private"):
            await fetcher.get("http://page.test/", 1000, 30)
        with pytest.raises(Failure, match="does not resolve here"):
            await fetcher.get("http://search.test/", 1000, 30)
    async with Fetcher([], OneName(), proxy_guards=True) as fetcher:
        with pytest.raises(Failure, match="private"):
            await fetcher.get(f"http://127.0.0.5:{receiver.port}/", 1000, 30)
    assert proxy.seen == []

    # Loopback stands in for a public address, which a test may not name.
    monkeypatch.setattr(proxies, "_is_exempt", lambda *_: False)
    monkeypatch.setattr(connector, "_SSL_CONTEXT_VERIFIED", ssl.create_default_context(cafile=proxy.certificate))
    async with Fetcher(["127.0.0.5"], OneName()) as fetcher:
        for scheme in ("http", "https"):
            page = await fetcher.get(f"{scheme}://page.test:{receiver.port}/", 1000, 30)
            assert json.loads(page.body)["host"] == f"page.test:{receiver.port}"
    assert proxy.seen == [("GET", "127.0.0.5"), ("CONNECT", "127.0.0.5")]
