"""Where the gateway is reached: under a sub-path, and on both address families."""

import json
import secrets
from http.cookies import SimpleCookie

import httpx
import pytest
from websockets.sync.client import connect

from tests.harness.accounts import PASSWORD, new_email
from tests.harness.provider import acme_config
from tests.harness.stack import Stack

PUBLIC = "https://site.test"


@pytest.fixture(scope="module")
def stack(shared_provider, tmp_path_factory):
    """Its sub-path, /api, also begins many of our own routes. Its admin key is secret, as it binds every address."""
    config = f"""
    host = "::"
    public_url = "{PUBLIC}/api/"
    auth = {{ signup = true, signups_per_hour = 3, forwarding_proxies = ["127.0.0.1"] }}
    {acme_config(shared_provider)}
    """
    admin_key = secrets.token_hex()
    with Stack(tmp_path_factory.mktemp("addresses"), config, "chat", {"NATTERJACK_ADMIN_KEY": admin_key}) as stack:
        stack.admin = stack.client(admin_key)
        yield stack


def sign_up(url, **headers):
    body = {"email": new_email(), "password": PASSWORD}
    return httpx.post(f"{url}/api/auth/signup", json=body, headers=headers, trust_env=False)


@pytest.mark.parametrize("prefix", ["", "/api"])
def test_routes_answer_whether_or_not_the_proxy_removes_the_path(stack, provider, prefix):
    key = stack.new_key()["key"]
    for path in ("/", "/health/ready", "/docs", "/v1/models", "/api/chats"):
        assert (path, stack.client(key).get(prefix + path).status_code) == (path, 200)
    with connect(f"ws://127.0.0.1:{stack.port}{prefix}/v1/ai/chat/ws", proxy=None) as socket:
        socket.send(json.dumps({"token": key, "message": "Hi", "model_id": "fast"}))
        assert [*map(json.loads, socket)][-1] == {"done": True}


def test_the_urls_that_we_hand_out_have_the_path(stack):
    assert stack.stranger.get("/api").headers["location"] == "/api/"
    assert stack.stranger.get("/api/openapi.json").json()["servers"] == [{"url": "/api"}]
    client = stack.new_client()
    account = {"email": "a@example.com", "provider_id": "acme", "credential": "own-key-0123456789"}
    account_id = client.post("/api/v1/accounts", json=account).json()["data"]["id"]
    reply = client.post(f"/api/v1/chat/accounts/{account_id}/uploads", files={"file": ("a.txt", b"kept")}).json()
    links = [value for value in reply["data"].values() if str(value).startswith("http")]
    assert [link.startswith(f"{PUBLIC}/api/uploads/") for link in links] == [True, True]
    assert [client.get(link.removeprefix(PUBLIC)).content for link in links] == [b"kept"] * 2


def test_the_cookie_has_the_path_that_the_browser_sees(stack):
    def cookie(url, **headers):
        reply = sign_up(url, **headers, **{"X-Forwarded-For": "192.0.2.1"})
        return SimpleCookie(reply.headers["set-cookie"])["__session"]

    cookies = [cookie(f"{stack.url}/api"), cookie(stack.url, Origin=PUBLIC), cookie(stack.url)]
    assert [each["path"] for each in cookies] == ["/api", "/api", "/"]
    with_a_stale_one = {"Cookie": f"__session={cookies[0].value}; __session=ended"}
    assert stack.stranger.get("/api/api/user", headers=with_a_stale_one).status_code == 200


def test_both_families_are_served_and_an_ipv4_proxy_is_recognised(stack):
    assert [sign_up(f"http://[::1]:{stack.port}").status_code for _ in range(4)] == [200] * 3 + [429]
    forwarded = [sign_up(stack.url, **{"X-Forwarded-For": f"198.51.100.{n}"}) for n in range(4)]
    assert [reply.status_code for reply in forwarded] == [200] * 4
