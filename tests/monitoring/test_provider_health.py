"""What health and the log say of a provider that fails."""

import asyncio
import socket
import ssl
import time
from types import SimpleNamespace

import aiohttp
import pytest

from natterjack_runtime.provider_health import ProviderStates
from natterjack_runtime.upstream import Cause, ProviderFailure, broken, unreachable
from tests.harness.certificates import self_signed
from tests.harness.processes import free_port, wait_until
from tests.harness.provider import ScriptedServer, chunk, error_reply, raw_stream, sse
from tests.harness.stack import Stack


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with ScriptedServer() as flaky, ScriptedServer(on_get=error_reply(401, "wrong key")) as picky:
        config = f"""
chat = {{ retries = 0, cooldown_seconds = 0 }}
providers.flaky = {{ base_url = "{flaky.url}/v1" }}
providers.picky = {{ base_url = "{picky.url}/v1", api_key = "not-good-for-the-list" }}
providers.absent = {{ base_url = "http://127.0.0.1:{free_port()}/v1" }}
models.one.routes = ["flaky/model-a"]
models.two.routes = ["picky/model-a"]
models.painter = {{ task = "image", routes = ["flaky/model-b"] }}
"""
        with Stack(tmp_path_factory.mktemp("failing"), config, "chat,image") as stack:
            yield SimpleNamespace(stack=stack, flaky=flaky)


def health(stack, name):
    return next(report for report in stack.admin.get("/admin/status").json()["providers"] if report["name"] == name)


def ask(client, model):
    return client.post("/v1/chat/completions", json={"model": model, "messages": [{"role": "user", "content": "Hi"}]})


def failure_logged(stack, reply):
    wanted = {"event": "route.failed", "request_id": reply.headers["x-request-id"]}
    return wait_until(lambda: next((event for event in stack.log_events() if event.items() >= wanted.items()), None))


def test_a_provider_is_failing_until_it_next_answers(site):
    stack, key = site.stack, site.stack.new_key()
    site.flaky.script = raw_stream(sse(chunk({"content": "Half"})))
    line = failure_logged(stack, ask(stack.client(key["key"]), "one"))
    expected = {"cause": "broken_stream", "key_id": key["id"], "model": "one", "route": "flaky/model-a"}
    assert line.items() >= expected.items()
    wait_until(lambda: not health(stack, "flaky")["healthy"])
    time.sleep(1.5)  # a beat later, and past the cool-down
    assert 'natterjack_provider_healthy{provider="flaky",service="gateway"} 0.0' in stack.admin.get("/metrics").text
    site.flaky.reset()
    assert ask(stack.admin, "one").status_code == 200
    wait_until(lambda: health(stack, "flaky") == {"name": "flaky", "healthy": True, "detail": "", "cause": ""})


def test_a_refused_key_and_a_dead_server_show_before_any_request(site):
    for name, cause, words in [("picky", "credentials", "API key"), ("absent", "refused", "connection was refused")]:
        wait_until(lambda name=name: not health(site.stack, name)["healthy"])
        assert health(site.stack, name)["cause"] == cause
        assert words in health(site.stack, name)["detail"]
    assert ask(site.stack.admin, "two").status_code == 200
    wait_until(lambda: health(site.stack, "picky")["healthy"])


def test_a_media_provider_is_watched_too(site):
    site.flaky.script = error_reply(500, "boom")
    reply = site.stack.admin.post("/v1/images/generations", json={"model": "painter", "prompt": "A toad"})
    assert failure_logged(site.stack, reply).items() >= {"cause": "status", "status": 500, "model": "painter"}.items()
    wait_until(lambda: "flaky/model-b failed" in health(site.stack, "flaky")["detail"])


def test_a_list_of_models_ends_only_the_failures_that_it_disproves():
    states = ProviderStates()
    for cause, is_over in [(Cause.REFUSED, True), (Cause.BROKEN_STREAM, False)]:
        states.failed("acme", "acme/model", broken("acme", "failed", cause=cause))
        states.listed("acme")
        assert states.of("acme").healthy is is_over


class NoNames(aiohttp.ThreadedResolver):
    async def resolve(self, *_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")


async def failure_of(url) -> ProviderFailure:
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(resolver=NoNames())) as session:
        with pytest.raises(aiohttp.ClientError) as caught:
            await session.get(url)
    return unreachable("acme", caught.value)


def test_each_way_of_not_connecting_has_its_own_cause(tmp_path, provider):
    pem = tmp_path / "self-signed.pem"
    self_signed(pem, pem)
    tls, port = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), free_port()
    tls.load_cert_chain(pem)

    async def try_each():
        async with await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", port, ssl=tls):
            urls = ["http://acme.invalid", f"http://127.0.0.1:{free_port()}", f"https://127.0.0.1:{provider.port}"]
            return [await failure_of(url) for url in (*urls, f"https://127.0.0.1:{port}")]

    *others, untrusted = asyncio.run(try_each())
    assert [failure.cause for failure in others] == ["dns", "refused", "tls"]
    assert untrusted.reason == "its TLS certificate is not trusted (self-signed certificate)"
    assert str(untrusted) == "Provider 'acme' can't be reached: its TLS certificate is not trusted."
