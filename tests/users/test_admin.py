import json

import pytest

from tests.harness.accounts import PASSWORD, Account, log_in, new_email
from tests.harness.processes import wait_until

CHAT = {"model": "dear", "messages": [{"role": "user", "content": "Hi"}], "max_tokens": 3}


def status_of(client):
    return client.get("/api/user").status_code


def store_things(client, words):
    assert client.post("/api/files/upload", files={"file": ("a.txt", words.encode())}).status_code == 200
    assert client.post("/api/projects", json={"title": words}).status_code == 200
    turn = {"userMessageParts": [{"type": "text", "text": words}], "modelName": "fast"}
    assert client.post("/api/chats/persist-user-message", json=turn).status_code == 200


def test_users_are_listed_by_page_and_by_email_with_no_secret(stack):
    first, second = Account(stack), Account(stack)
    page = stack.admin.get("/admin/users", params={"after": first.id, "limit": 1})
    assert [user["email"] for user in page.json()] == [second.email]
    assert "argon2" not in page.text
    assert [user["id"] for user in stack.admin.get(f"/admin/users?email={first.email[:9].upper()}").json()] == [
        int(first.id)
    ]
    assert stack.admin.get("/admin/users", params={"email": "%"}).json() == []
    for unknown in ("0", "9" * 30, "nobody@example.com", "%00"):
        assert stack.admin.get(f"/admin/users/{unknown}").status_code == 404


def test_disabling_refuses_logins_and_keys_until_enabled(stack):
    account = Account(stack)
    key = stack.new_client(user_id=int(account.id))
    assert (status_of(account.client), status_of(key)) == (200, 200)
    assert stack.admin.patch(f"/admin/users/{account.email}", json={"disabled": True}).json()["disabled"]
    assert (status_of(account.client), status_of(key), log_in(stack, account.email).status_code) == (401, 401, 401)
    stack.admin.patch(f"/admin/users/{account.id}", json={"disabled": False})
    assert (status_of(account.client), status_of(key), log_in(stack, account.email).status_code) == (401, 200, 200)


def test_the_admin_role_opens_admin_routes_to_logins_but_not_to_keys(stack):
    made = stack.admin.post("/admin/users", json={"email": new_email(), "password": PASSWORD, "role": "admin"}).json()
    client = stack.client(log_in(stack, made["email"]).json()["token"])
    assert client.get("/admin/users").status_code == 200
    assert stack.new_client(user_id=made["id"]).get("/admin/users").status_code == 403
    stack.admin.patch(f"/admin/users/{made['id']}", json={"role": "user"})
    assert client.get("/admin/users").status_code == 403


def test_the_built_in_admin_cannot_be_locked_out(stack):
    assert stack.admin.delete("/admin/users/1").status_code == 409
    assert stack.admin.patch("/admin/users/1", json={"disabled": True}).status_code == 409


def test_a_reset_password_ends_the_old_one_and_its_logins(stack):
    account = Account(stack)
    path = f"/admin/users/{account.id}/password"
    assert stack.admin.post(path, json={"password": "short"}).status_code == 400
    assert stack.admin.post(path, json={"password": "a new password"}).status_code == 200
    assert (status_of(account.client), log_in(stack, account.email).status_code) == (401, 401)
    assert log_in(stack, account.email, "a new password").status_code == 200


def test_credits_add_up_exactly_and_limits_apply_at_once(stack):
    account = Account(stack)
    path = f"/admin/users/{account.id}"

    def chat():
        return account.client.post("/v1/chat/completions", json=CHAT).status_code

    assert chat() == 200
    wait_until(lambda: stack.admin.get(path).json()["spent_eur"] == 0.03)
    assert stack.admin.post(f"{path}/credits", json={"amount_eur": 0.01}).json()["credits_eur"] == 0.01
    assert chat() == 402
    assert stack.admin.post(f"{path}/credits", json={"amount_eur": 0.02}).json()["budget_eur"] == 0.06
    assert (chat(), chat()) == (200, 402)
    for amount in (-1, "NaN", 1e9):
        assert stack.admin.post(f"{path}/credits", json={"amount_eur": amount}).status_code == 400
    stack.admin.patch(path, json={"budget_eur": None, "rpm": 1})
    assert (chat(), chat()) == (200, 429)


@pytest.mark.parametrize("by", ["route", "command"])
def test_deleting_removes_all_that_the_user_stored_and_nothing_else(stack, by):
    account, other = Account(stack), Account(stack)
    words = f"only {account.id} wrote this"
    store_things(account.client, words)
    store_things(other.client, f"another wrote this {by}")
    key = stack.new_client(user_id=int(account.id))
    if by == "route":
        assert stack.admin.delete(f"/admin/users/{account.id}").status_code == 200
    else:
        assert stack.cli("users", "delete", account.email, "--yes").returncode == 0
    wait_until(lambda: (status_of(account.client), status_of(key)) == (401, 401))
    for table in stack.sql("SELECT m.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE c.name = 'user_id'"):
        assert not stack.sql(f"SELECT 1 FROM {table['name']} WHERE user_id = ?", account.id), table
    assert not [path for path in stack.files_holding(words) if "blobs" in path.parts]
    assert [path for path in stack.files_holding(f"another wrote this {by}") if "blobs" in path.parts]
    assert len(other.client.get("/api/chats").json()) == 1


def test_the_commands_manage_an_account(stack):
    def run(*arguments, **options):
        done = stack.cli("users", *arguments, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    email = new_email()
    run("create", email, "--budget-eur", "1", input=f"{PASSWORD}\n")
    assert log_in(stack, email).status_code == 200
    run("reset-password", email, "--password", "a new password")
    client = stack.client(log_in(stack, email, "a new password").json()["token"])
    assert run("grant-credits", email, "0.5").startswith("1.5 EUR")
    run("update", email, "--rpm", "7", "--budget-eur", "none")
    assert status_of(client) == 200
    run("disable", email)
    wait_until(lambda: status_of(client) == 401)
    (listed,) = json.loads(run("list", "--email", email, "--json"))
    assert (listed["rpm"], listed["budget_eur"], listed["disabled"]) == (7, None, True)
    missing = stack.cli("users", "enable", "nobody@example.com")
    assert (missing.returncode, missing.stderr) == (1, "Error: User not found.\n")
