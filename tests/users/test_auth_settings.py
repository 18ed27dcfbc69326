"""CORS, proxies, outside issuers and the rest of [auth], on a stack that sets them."""

import socket
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.cookies import SimpleCookie

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from natterjack_runtime.settings import StartError, load_settings
from natterjack_runtime.settings.auth import AuthSettings
from tests.harness.accounts import PASSWORD, Account, change_database, log_in, new_email, post_as_stranger
from tests.harness.processes import wait_until
from tests.harness.provider import ScriptedServer, error_reply, json_reply
from tests.harness.stack import Stack

APP = "https://app.example"
SECRET = "a shared secret of thirty-two bytes or more"
TRUSTED, FORWARDING = "127.0.0.2", "127.0.0.3"


@pytest.fixture(scope="module")
def remote():
    """The issuers' key sets, and Gemini."""
    with ScriptedServer() as server:
        yield server


@pytest.fixture(scope="module")
def running_stack(remote, tmp_path_factory):
    config = f"""
    [providers.google]
    kind = "gemini"
    base_url = "{remote.url}/v1beta"
    api_key = "google-secret"

    [auth]
    signup_credits_eur = 2.5
    login_failures = 2
    erni_anonymous_rpm = 1
    erni_user_rpm = 0
    cors_origins = ["{APP}/"]
    trusted_proxies = ["{TRUSTED}"]
    forwarding_proxies = ["{FORWARDING}/32"]
    live_provider = "google"
    issuers = [
        {{ issuer = "by-secret", secret = "{SECRET}", claims = {{ role = "authenticated" }} }},
        {{ issuer = "by-keys", jwks_url = "{remote.url}/keys" }},
        {{ issuer = "unsteady", jwks_url = "{remote.url}/keys" }},
    ]
    """
    with Stack(tmp_path_factory.mktemp("auth"), config, workers="ledger") as stack:
        yield stack


@pytest.fixture
def stack(running_stack):
    change_database(running_stack, "DELETE FROM counters WHERE name LIKE 'signup:%'")
    return running_stack


def through(stack, proxy, **headers):
    """A client whose own address is that of a proxy."""
    try:
        socket.create_server((proxy, 0)).close()
    except OSError:
        pytest.skip(f"{proxy} is not a loopback address here")
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    transport = httpx.HTTPTransport(local_address=proxy, verify=False)
    return httpx.Client(base_url=stack.url, headers=headers, transport=transport, trust_env=False, timeout=60)


def outside_token(issuer="by-secret", key=SECRET, algorithm="HS256", kid=None, **changes):
    claims = {"iss": issuer, "aud": "authenticated", "sub": str(uuid.uuid4()), "role": "authenticated"}
    claims = {
        name: value for name, value in (claims | {"exp": time.time() + 600} | changes).items() if value is not None
    }
    return jwt.encode(claims, key, algorithm, {"kid": kid} if kid else None)


def publish(remote, **keys):
    entries = [
        jwt.get_algorithm_by_name(name[:5]).to_jwk(key.public_key(), True) | {"kid": name} for name, key in keys.items()
    ]
    remote.on_get = json_reply({"keys": [{"kty": "RSA"}, *entries]})


def who(stack, token):
    return stack.client(token).get("/api/user")


def test_new_accounts_of_either_kind_start_with_the_credits(stack):
    for token in (Account(stack).token, outside_token()):
        assert stack.client(token).get("/v1/user/status").json()["credits_remaining"] == 2.5


def test_a_listed_origin_may_call_with_the_cookie_and_read_our_headers(stack):
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,x-resumable"}
    preflight = stack.stranger.options("/v1/chat/completions", headers=asking | {"Origin": APP}).headers
    assert (preflight["access-control-allow-origin"], preflight["access-control-allow-credentials"]) == (APP, "true")
    assert "x-resumable" in preflight["access-control-allow-headers"]
    refused = stack.stranger.get("/api/user", headers={"Origin": APP})
    assert (refused.status_code, refused.headers["access-control-allow-origin"]) == (401, APP)
    assert {"X-Request-Id", "X-Stream-Id"} <= set(refused.headers["access-control-expose-headers"].split(", "))
    for other in ("https://appxexample", f"{APP}.other.example"):
        assert "access-control-allow-origin" not in stack.stranger.get("/api/ping", headers={"Origin": other}).headers
    headers = {"Origin": APP, "Sec-Fetch-Site": "same-site", "Cookie": f"__session={Account(stack).token}"}
    assert post_as_stranger(stack, "/api/projects", {"title": "P"}, headers).status_code == 200


def test_only_a_trusted_proxy_may_name_a_user_and_never_an_admin(stack):
    account = Account(stack)
    stack.admin.patch(f"/admin/users/{account.id}", json={"role": "admin"})
    proxy = through(stack, TRUSTED, x_user_id=account.id, x_forwarded_for="192.0.2.1")
    assert proxy.get("/api/user").json()["email"] == account.email
    assert proxy.get("/admin/users").status_code == 403
    assert who(stack, account.id).status_code == 401
    for other in ("1", "99999", "x"):
        assert proxy.get("/api/user", headers={"x-user-id": other}).status_code == 401
    for address in ("127.0.0.1", FORWARDING):
        assert (
            through(stack, address, x_user_id=account.id, x_forwarded_for=TRUSTED).get("/api/user").status_code == 401
        )
    stack.admin.patch(f"/admin/users/{account.id}", json={"disabled": True})
    assert proxy.get("/api/user").status_code == 401


def login_status(stack, address, email, password="wrong"):
    proxy = through(stack, FORWARDING, x_forwarded_for=address)
    return proxy.post("/api/auth/login", json={"email": email, "password": password}).status_code


def test_failures_from_one_address_lock_an_account_only_there(stack):
    status, email = partial(login_status, stack), Account(stack).email
    assert [status(f"198.51.100.{n}, 192.0.2.10", email) for n in range(3)] == [401, 401, 429]
    assert status("192.0.2.11", email, PASSWORD) == 200
    assert [status(f"2001:db8::{n}", email) for n in range(3)] == [401, 401, 429]


def test_failures_from_many_addresses_lock_it_wherever_its_owner_has_not_been(stack):
    status, email = partial(login_status, stack), Account(stack).email
    assert status("192.0.2.11", email, PASSWORD) == 200
    assert [status("192.0.2.12", email), status("192.0.2.13", email.upper())] == [401, 401]
    assert [status(address, email, PASSWORD) for address in ("192.0.2.14", "192.0.2.11")] == [429, 200]


def test_an_address_that_tries_many_accounts_is_slowed_down_and_locks_nobody(stack):
    status, regular, visitor = partial(login_status, stack, "192.0.2.20"), Account(stack).email, Account(stack).email
    assert status(regular, PASSWORD) == 200
    began = time.monotonic()
    with ThreadPoolExecutor(43) as pool:  # three more than are free, and sending them at once gains nothing
        assert set(pool.map(status, [new_email() for _ in range(43)])) == {401}
    assert status(visitor, PASSWORD) == 200
    assert time.monotonic() - began >= 3

    newcomer, line = Account(stack).email, "login:line:192.0.2.20"
    change_database(stack, f"REPLACE INTO counters (name, count, expires) VALUES ('{line}', 1, {time.time() + 600})")
    client = through(stack, FORWARDING, x_forwarded_for="192.0.2.20")
    refused = client.post("/api/auth/login", json={"email": newcomer, "password": PASSWORD})
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
    assert "one login a second" in refused.text
    assert [status(email, PASSWORD) for email in (regular, visitor)] == [200, 200]
    stack.admin.post(f"/admin/users/{newcomer}/password", json={"password": "a new password"})
    assert status(newcomer, "a new password") == 200


def test_sign_ups_that_give_credit_are_limited_by_address(stack):
    def sign_up(client):
        return client.post("/api/auth/signup", json={"email": new_email(), "password": PASSWORD})

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(sign_up, [through(stack, "127.0.0.1") for _ in range(12)]))
    assert sorted(reply.status_code for reply in replies) == [200] * 10 + [429] * 2
    refused = sign_up(through(stack, "127.0.0.1", x_forwarded_for="192.0.2.30"))
    assert ("10 sign-ups an hour" in refused.text, int(refused.headers["retry-after"]) > 3000) == (True, True)
    assert sign_up(through(stack, FORWARDING, x_forwarded_for="192.0.2.30")).status_code == 200


def test_forwarded_headers_from_an_unlisted_peer_are_warned_of_once(stack):
    for peer in (FORWARDING, "127.0.0.9", "127.0.0.9"):
        through(stack, peer, x_forwarded_for="192.0.2.1").get("/health/live")

    def warned():
        return [event["peer"] for event in stack.log_events() if event["event"] == "proxy.unlisted"]

    wait_until(lambda: "127.0.0.9" in warned())
    assert (warned().count("127.0.0.9"), FORWARDING in warned()) == (1, False)


def test_the_cookie_is_secure_when_a_proxy_says_https(stack):
    def is_secure(address):
        body = {"email": new_email(), "password": PASSWORD}
        reply = through(stack, address, x_forwarded_proto="https").post("/api/auth/signup", json=body)
        return bool(SimpleCookie(reply.headers["set-cookie"])["__session"]["secure"])

    assert (is_secure(FORWARDING), is_secure("127.0.0.1")) == (True, False)


def test_ernis_limits_are_settings(stack):
    assert [stack.stranger.post("/api/chat", json={"message": "Hi"}).status_code for _ in range(2)] == [401, 429]
    assert "x-ratelimit-limit" not in stack.new_client().post("/api/chat", json={"message": "Hi"}).headers


def test_an_outside_subject_is_one_user_and_never_the_owner_of_its_email(stack):
    local = Account(stack)
    user = who(stack, outside_token(sub="ada", email=local.email)).json()
    assert (user["id"] != local.id, user["email"], user["role"]) == (True, local.email, "user")
    assert who(stack, outside_token(sub="ada", aud=["other", "authenticated"])).json()["id"] == user["id"]
    assert log_in(stack, local.email).json()["user"]["id"] == local.id
    stack.admin.patch(f"/admin/users/{user['id']}", json={"disabled": True})
    assert who(stack, outside_token(sub="ada")).status_code == 401


@pytest.mark.parametrize(
    "changes",
    [
        {"key": "another secret of thirty-two bytes or more"},
        {"key": None, "algorithm": "none"},
        {"issuer": "unknown"},
        {"issuer": "by-keys"},
        {"aud": "other"},
        {"aud": None},
        {"sub": None},
        {"sub": ""},
        {"exp": None},
        {"exp": 1},
        {"exp": "soon"},
        {"nbf": 2**40},
        {"role": "anon"},
    ],
    ids=str,
)
def test_an_outside_token_with_a_fault_is_refused(stack, changes):
    assert who(stack, outside_token(**changes)).status_code == 401


def test_a_cached_outside_token_still_expires(stack):
    def accepted():
        token = outside_token(exp=time.time() + 2)
        return who(stack, token).status_code == 200 and token

    token = wait_until(accepted)
    wait_until(lambda: who(stack, token).status_code == 401)


def test_published_keys_verify_and_rotate(stack, remote):
    old, new = rsa.generate_private_key(65537, 2048), ec.generate_private_key(ec.SECP256R1())
    publish(remote, RS256_old=old)
    assert who(stack, outside_token("by-keys", old, "RS256", "RS256_old")).status_code == 200
    publish(remote, ES256_new=new)
    assert who(stack, outside_token("by-keys", new, "ES256", "ES256_new")).status_code == 200
    other = ec.generate_private_key(ec.SECP256R1())
    assert who(stack, outside_token("by-keys", other, "ES256", "ES256_new")).status_code == 401
    assert who(stack, outside_token("by-keys", old, "RS256", "RS256_old")).status_code == 401


def test_an_issuer_that_is_down_gives_503_unless_its_key_is_known(stack, remote):
    key = ec.generate_private_key(ec.SECP256R1())

    def status():
        return stack.client(outside_token("unsteady", key, "ES256", "ES256")).get("/v1/user/status").status_code

    remote.on_get = error_reply(500, "down")
    assert status() == 503
    publish(remote, ES256=key)
    assert status() == 200
    remote.on_get = error_reply(500, "down")
    assert status() == 200


def test_the_live_token_is_geminis_but_not_under_a_budget(stack, remote):
    remote.script, client = json_reply({"name": "auth_tokens/abc"}), stack.new_client()
    assert client.post("/api/live/token", json={}).json()["token"] == "auth_tokens/abc"
    (asked,) = remote.seen
    assert (asked.request.path, asked.headers["x-goog-api-key"]) == ("/v1alpha/auth_tokens", "google-secret")
    assert (asked.body["uses"], asked.body["newSessionExpireTime"] < asked.body["expireTime"]) == (1, True)
    assert Account(stack).client.get("/api/live/token").status_code == 403
    remote.script = error_reply(400, "bad key google-secret")
    refused = client.get("/api/live/token")
    assert (refused.status_code, "google-secret" in refused.text) == (502, False)


@pytest.mark.parametrize(
    ("host", "signup", "is_open"),
    [
        ("127.0.0.1", None, True),
        ("::1", None, True),
        ("0.0.0.0", None, False),
        ("0.0.0.0", True, True),
        ("::1", False, False),
    ],
)
def test_sign_up_is_open_by_default_only_on_loopback(host, signup, is_open):
    assert AuthSettings(signup=signup).signup_is_open(host) == is_open


@pytest.mark.parametrize(
    "line",
    [
        'trusted_proxies = ["proxy.example"]',
        'cors_origins = ["app.example"]',
        'cors_origins = ["https://*.example"]',
        "signup_credits_eur = -1",
        'issuers = [{ issuer = "a" }]',
        'issuers = [{ issuer = "a", secret = "short" }]',
    ],
)
def test_a_wrong_setting_is_named(tmp_path, line):
    (tmp_path / "settings.toml").write_text(f"[auth]\n{line}")
    with pytest.raises(StartError, match=line.split()[0]):
        load_settings(tmp_path / "settings.toml", {})
