import time
from concurrent.futures import ThreadPoolExecutor
from http.cookies import SimpleCookie

import jwt
import pytest

from tests.harness.accounts import PASSWORD, Account, change_database, log_in, new_email, post_as_stranger
from tests.harness.processes import wait_until

CHAT = {"model": "fast", "messages": [{"role": "user", "content": "Hi"}]}


def sign_up(stack, email, password=PASSWORD):
    return post_as_stranger(stack, "/api/auth/signup", {"email": email, "password": password})


def refresh(stack, token):
    return post_as_stranger(stack, "/api/auth/refresh", {"refresh_token": token})


def who(stack, token):
    return stack.client(token).get("/api/user")


def test_sign_up_and_login_answer_in_both_references_shapes(stack):
    email = new_email()
    created = sign_up(stack, email).json()
    assert created["message"] == "Account created and logged in successfully"
    session = log_in(stack, email).json()
    assert session["message"] == "Login successful"
    assert (
        session["user"]
        == created["user"]
        == {"id": created["user"]["id"], "email": email, "name": email[:12], "role": "user"}
    )
    assert isinstance(session["user"]["id"], str)
    assert (session["access_token"], session["token_type"], session["expires_in"]) == (
        session["token"],
        "bearer",
        86400,
    )
    claims = jwt.decode(session["token"], options={"verify_signature": False})
    assert (claims["userId"], claims["email"]) == (int(session["user"]["id"]), email)
    assert claims["exp"] - claims["iat"] == session["expires_in"]
    assert who(stack, session["token"]).json().items() >= {"id": session["user"]["id"], "email": email}.items()


def test_a_login_token_works_on_the_other_apis_but_not_for_admins(stack):
    user = Account(stack).client
    assert user.post("/v1/chat/completions", json=CHAT).json()["choices"][0]["message"]["content"] == "Hello there!"
    assert user.get("/admin/users").status_code == 403


def test_emails_match_in_any_case_and_passwords_in_any_composition(stack):
    email = f"Émile.{new_email()}"
    assert sign_up(stack, email, "caf\u00e9 au lait").status_code == 200
    assert sign_up(stack, email.upper()).status_code == 409
    assert log_in(stack, f" {email.upper()} ", "cafe\u0301 au lait").status_code == 200


def test_sign_ups_at_once_make_one_account(stack):
    email = new_email()
    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(lambda _: sign_up(stack, email).status_code, range(6))) == [200] + [409] * 5


@pytest.mark.parametrize(
    ("email", "password", "named"),
    [
        ("nobody", PASSWORD, "email"),
        ("a@b", PASSWORD, "email"),
        ("a\0b@example.com", PASSWORD, "email"),
        ("a b@example.com", PASSWORD, "email"),
        ("a" * 250 + "@example.com", PASSWORD, "email"),
        (None, PASSWORD, "email"),
        ("a@example.com", "1234567", "password"),
        ("a@example.com", "x" * 1025, "password"),
    ],
    ids=range(8),
)
def test_a_bad_sign_up_names_its_field(stack, email, password, named):
    reply = sign_up(stack, email, password)
    assert reply.status_code == 400
    assert named in reply.json()["error"]


def test_sign_up_takes_no_role_or_budget(stack):
    body = {"email": new_email(), "password": PASSWORD, "role": "admin", "budget_eur": 5}
    user = post_as_stranger(stack, "/api/auth/signup", body).json()["user"]
    assert stack.admin.get(f"/admin/users/{user['id']}").json().items() >= {"role": "user", "budget_eur": None}.items()


def test_a_wrong_password_and_an_unknown_email_look_alike(stack):
    wrong, unknown = log_in(stack, Account(stack).email, "not the password"), log_in(stack, "no\0body@example.com")
    assert (wrong.status_code, wrong.json()) == (unknown.status_code, unknown.json())
    assert wrong.status_code == 401
    assert isinstance(wrong.json()["error"], str)
    assert post_as_stranger(stack, "/api/auth/login", {"email": "a@example.com"}).status_code == 400


def test_only_an_argon2_hash_is_stored(stack):
    account = Account(stack)
    assert stack.sql("SELECT password_hash AS h FROM users WHERE id = ?", account.id)[0]["h"].startswith("$argon2id$")
    assert not [secret for secret in (PASSWORD, account.token, account.refresh_token) if stack.files_holding(secret)]


def test_a_token_that_we_did_not_sign_for_this_is_refused(stack):
    account = Account(stack)
    claims = jwt.decode(account.token, options={"verify_signature": False})
    for token in (jwt.encode(claims, None, "none"), jwt.encode(claims, "k" * 32), account.refresh_token, account.id):
        assert who(stack, token).status_code == 401
    assert refresh(stack, account.token).status_code == 401
    assert stack.stranger.get("/api/user", headers={"x-user-id": account.id}).status_code == 401


def test_a_refresh_token_works_once(stack):
    account = Account(stack)
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: refresh(stack, account.refresh_token), range(4)))
    won, *lost = sorted(replies, key=lambda reply: reply.status_code)
    assert [reply.json()["error"]["code"] for reply in lost] == ["AUTHENTICATION_FAILED"] * 3
    assert won.json()["access_token"] != account.token
    assert who(stack, won.json()["access_token"]).json()["id"] == account.id
    assert refresh(stack, won.json()["refresh_token"]).status_code == 200


def test_a_spent_refresh_token_that_comes_back_later_ends_the_login(stack):
    account = Account(stack)
    renewed = refresh(stack, account.refresh_token).json()
    change_database(stack, "UPDATE logins SET refreshed = ? WHERE user_id = ?", time.time() - 120, account.id)
    assert refresh(stack, account.refresh_token).status_code == 401
    assert refresh(stack, renewed["refresh_token"]).status_code == 401
    wait_until(lambda: who(stack, renewed["token"]).status_code == 401)


@pytest.mark.parametrize("by", ["bearer", "cookie", "refresh_token"])
def test_logout_revokes_one_device(stack, by):
    account = Account(stack)
    other_device = log_in(stack, account.email).json()["token"]
    assert who(stack, account.token).status_code == 200
    headers = {
        "bearer": {"Authorization": f"Bearer {account.token}"},
        "cookie": {"Cookie": f"__session={account.token}"},
    }
    body = {"refresh_token": account.refresh_token} if by == "refresh_token" else None
    reply = post_as_stranger(stack, "/api/auth/logout", body, headers.get(by))
    assert reply.json() == {"message": "Logout successful"}
    assert SimpleCookie(reply.headers["set-cookie"])["__session"]["max-age"] == "0"
    assert who(stack, account.token).status_code == 401
    assert refresh(stack, account.refresh_token).status_code == 401
    assert who(stack, other_device).status_code == 200


def test_logout_needs_no_credentials(stack):
    assert post_as_stranger(stack, "/api/auth/logout", None).status_code == 200


def test_the_cookie_signs_in_and_is_hidden_from_scripts(stack):
    account, browser = Account(stack), stack.client(None)
    reply = browser.post("/api/auth/login", json={"email": account.email, "password": PASSWORD})
    cookie = SimpleCookie(reply.headers["set-cookie"])["__session"]
    assert (cookie["httponly"], cookie["samesite"], cookie["path"], cookie["secure"]) == (True, "Lax", "/", "")
    assert browser.get("/api/user").json()["id"] == account.id


def test_a_write_with_the_cookie_must_come_from_our_own_page(stack):
    token = Account(stack).token

    def status(path="/v1/chat/completions", **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return post_as_stranger(stack, path, CHAT, {"Cookie": f"__session={token}", **headers}).status_code

    assert status() == status(origin=stack.url) == 200
    assert status(origin="https://proxied.example", sec_fetch_site="same-origin") == 200
    for origin in ("https://other.example", "null", "http://127.0.0.1:1", f"{stack.url}.other.example", ""):
        assert status(origin=origin) == 403
    assert status(sec_fetch_site="same-site") == 403
    assert status("/api/auth/logout", origin="https://other.example") == 403
    assert status(origin="https://other.example", authorization=f"Bearer {token}") == 200


def test_another_sites_page_cannot_plant_a_session_or_read_a_reply(stack):
    reply = log_in(stack, Account(stack).email, headers={"Origin": "https://other.example"})
    assert reply.status_code == 200
    assert not {"set-cookie", "access-control-allow-origin"} & set(reply.headers)


def test_five_failures_block_even_the_right_password_until_the_window_ends(stack):
    account = Account(stack)
    with ThreadPoolExecutor(9) as pool:
        statuses = pool.map(lambda n: log_in(stack, account.email, f"guess {n}").status_code, range(9))
    assert sorted(statuses) == [401] * 5 + [429] * 4
    blocked = log_in(stack, account.email, headers={"X-Forwarded-For": "192.0.2.1"})
    assert blocked.status_code == 429
    assert 1000 < int(blocked.headers["retry-after"]) <= 1200
    change_database(stack, "UPDATE counters SET expires = 0 WHERE name LIKE 'login:%'")
    assert log_in(stack, account.email).status_code == 200


def test_good_logins_are_not_limited_and_forgive_only_their_own_typos(stack):
    account = Account(stack)
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: log_in(stack, account.email).status_code, range(8))) == {200}
    for _ in range(2):
        assert [log_in(stack, account.email, "typo").status_code for _ in range(4)] == [401] * 4
        assert log_in(stack, account.email).status_code == 200
    other = new_email()
    for _ in range(5):
        assert log_in(stack, account.email).status_code == 200
        assert log_in(stack, other).status_code == 401
    assert log_in(stack, other).status_code == 429


def test_people_who_share_an_address_do_not_lock_each_other_out(stack):
    emails = [new_email() for _ in range(7)]
    for email in emails:
        stack.admin.post("/admin/users", json={"email": email, "password": PASSWORD})
    assert [log_in(stack, email, "typo").status_code for email in emails[1:]] == [401] * 6
    assert [log_in(stack, email).status_code for email in emails[:2]] == [200] * 2


def test_an_admins_reset_lifts_the_lock(stack):
    account = Account(stack)
    replies = [log_in(stack, account.email, "forgotten") for _ in range(6)]
    assert (replies[-1].status_code, "5 failed logins for this account in 20 min" in replies[-1].text) == (429, True)
    stack.admin.post(f"/admin/users/{account.email}/password", json={"password": "a new password"})
    assert log_in(stack, account.email, "a new password").status_code == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("rebound.example:8080", 403),
        ("localhost.example", 403),
        ("[zz", 403),
        ("LOCALHOST:1", 200),
        ("[::1]:8080", 200),
    ],
)
def test_the_sign_up_that_is_open_by_default_refuses_a_foreign_host(stack, host, status):
    body = {"email": new_email(), "password": PASSWORD}
    assert post_as_stranger(stack, "/api/auth/signup", body, {"Host": host}).status_code == status


def test_changing_the_password_ends_every_other_login(stack):
    account = Account(stack)
    elsewhere = log_in(stack, account.email).json()["token"]
    path = "/api/auth/change-password"
    assert account.client.post(path, json={"currentPassword": "no", "newPassword": "a new password"}).status_code == 401
    session = account.client.post(path, json={"currentPassword": PASSWORD, "newPassword": "a new password"}).json()
    assert [who(stack, token).status_code for token in (elsewhere, account.token, session["token"])] == [401, 200, 200]
    assert log_in(stack, account.email).status_code == 401
    assert log_in(stack, account.email, "a new password").status_code == 200


def test_a_sign_in_token_opens_one_admin_session(stack):
    def redeem(token):
        return post_as_stranger(stack, "/api/auth/redeem", {"token": token})

    made = stack.admin.post("/admin/sign-in-token").json()
    assert made["expires_in"] == 600
    assert who(stack, made["token"]).status_code == 401
    session = redeem(made["token"]).json()
    assert session["user"] == {"id": "1", "email": None, "name": "Admin", "role": "admin"}
    assert stack.client(session["token"]).get("/admin/keys").status_code == 200
    assert redeem(made["token"]).status_code == 401

    late = stack.admin.post("/admin/sign-in-token", json={"expires_in": 1}).json()["token"]
    time.sleep(1.1)
    assert redeem(late).status_code == 401
