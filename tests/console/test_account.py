"""A user's own keys and spending, and the models that they are offered."""

import pytest
from playwright.sync_api import expect

from natterjack_store.identity.keys import MAX_OWN_KEYS
from tests.console.browser import answered, ask, press, submit
from tests.harness.accounts import Account
from tests.harness.processes import wait_until
from tests.harness.provider import error_reply


def own_key(account, **limits):
    return account.client.post("/console/keys", json={"name": "mine", **limits}).raise_for_status().json()


def chat(site, key, model="fast"):
    body = {"model": model, "messages": [{"role": "user", "content": "Hi"}]}
    return site.stack.client(key).post("/v1/chat/completions", json=body).status_code


def limit(site, account, **limits):
    site.stack.admin.patch(f"/admin/users/{account.id}", json=limits).raise_for_status()


def test_a_user_makes_a_key_sees_what_it_spent_and_revokes_it(site, user, account):
    assert chat(site, site.stack.new_key()["key"], "dear") == 200  # somebody else's spending
    page = user.open("chat")
    page.get_by_role("button", name="Account of").click()
    page.get_by_role("link", name="My API keys").click()
    press(page, "New key")
    submit(page, "Create", {"Name": "Editor"})
    key = page.locator(".secret code").inner_text()
    assert chat(site, key, "dear") == 200
    wait_until(lambda: account.client.get("/console/usage").json(), 30)

    user.open("spending")
    expect(page.locator(".figure", has_text="Requests").locator("strong")).to_have_text("1")
    expect(page.get_by_role("region", name="By key")).to_contain_text("Editor")
    user.open("api_keys")
    press(page, "Revoke")
    submit(page, "Revoke")
    expect(page.get_by_text("Revoked")).to_be_visible()
    assert chat(site, key) == 401


@pytest.mark.parametrize(("limits", "statuses"), [({"budget_eur": 0}, [402, 402]), ({"rpm": 1}, [200, 429])])
def test_the_users_limits_hold_over_all_of_their_keys(site, account, limits, statuses):
    keys = [own_key(account, budget_eur=1000, rpm=1000)["key"] for _ in range(2)]
    limit(site, account, **limits)
    assert [chat(site, key) for key in keys] == statuses


def test_a_key_makes_no_key_and_nobody_reaches_anothers(site, account):
    mine, other = own_key(account, models=["fast"]), Account(site.stack)
    assert chat(site, mine["key"], "dear") == 403
    with_key = site.stack.client(mine["key"])
    for method, path in [("POST", "keys"), ("GET", "keys"), ("DELETE", f"keys/{mine['id']}"), ("GET", "usage")]:
        assert with_key.request(method, f"/console/{path}", json={"name": "free"}).status_code == 403
    assert other.client.get("/console/keys").json() == []
    assert other.client.delete(f"/console/keys/{mine['id']}").status_code == 404
    for fields in ({"user_id": account.id}, {"models": ["fsat"]}):
        assert other.client.post("/console/keys", json={"name": "theirs", **fields}).status_code == 400
    assert chat(site, mine["key"]) == 200


def test_a_user_has_only_so_many_keys(account):
    keys = [own_key(account) for _ in range(MAX_OWN_KEYS)]
    assert account.client.post("/console/keys", json={"name": "more"}).status_code == 409
    account.client.delete(f"/console/keys/{keys[0]['id']}").raise_for_status()
    assert own_key(account)["user_id"] == int(account.id)


def test_the_picker_finds_models_and_leaves_out_those_that_would_be_refused(site, user, account):
    def offered(words=""):
        page.keyboard.press("Escape")
        page.get_by_role("button", name="Model:").click()
        page.get_by_label("Model or provider").fill(words)
        return page.locator(".results strong").all_inner_texts()

    def is_down():
        return any(
            model["down"]
            for model in account.client.get("/console/context").json()["models"]
            if model["name"] == "other/spare"
        )

    page = user.open("chat")
    assert {"fast", "dear", "other/spare"} <= set(offered()) and "painter" not in offered()
    assert offered("PLAIN de") == ["dear"]
    limit(site, account, budget_eur=5)
    assert "other/spare" not in offered()  # it has no price
    limit(site, account, budget_eur=None)

    site.other.script = error_reply(401, "Wrong key.")
    assert chat(site, account.token, "other/spare") >= 500
    wait_until(is_down, 30)
    assert "other/spare" not in offered()
    page.get_by_role("button", name="whose provider is failing").click()
    page.get_by_role("button", name="other/spare").click()
    site.other.reset()
    ask(page, "Hi")
    answered(page, "Hello there!")
