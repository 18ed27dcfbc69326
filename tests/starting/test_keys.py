import json

import pytest

from tests.harness.processes import wait_until

HI = {"model": "fast", "messages": [{"role": "user", "content": "Hi"}]}


def test_a_key_is_shown_once_spends_exactly_and_can_be_revoked(stack):
    key = stack.new_key(name="nul \0 and ü")
    client = stack.client(key["key"])
    for _ in range(3):
        client.post("/v1/chat/completions", json=HI).raise_for_status()
    wait_until(lambda: stack.key_state(key)["requests"] == 3)
    shown = stack.admin.get(f"/admin/keys/{key['id']}")
    assert '"spent_eur":0.0000285,' in shown.text
    assert shown.json()["name"] == "nul \0 and ü"
    listing = stack.admin.get("/admin/keys").text
    assert (key["id"] in listing, key["key"] in listing + shown.text) == (True, False)
    [by_key] = [s for s in stack.admin.get("/admin/usage?by=key_id&by=model").json() if s["key_id"] == key["id"]]
    assert (by_key["model"], by_key["requests"], by_key["cost_eur"]) == ("fast", 3, 0.0000285)

    assert stack.admin.delete(f"/admin/keys/{key['id']}").json()["revoked"] is True
    assert client.post("/v1/chat/completions", json=HI).status_code == 401


def test_a_key_may_be_kept_to_some_models(stack):
    key = stack.new_key(models=["dear"])
    client = stack.client(key["key"])
    assert [model["id"] for model in client.get("/v1/models").json()["data"]] == ["dear"]
    assert client.post("/v1/chat/completions", json=HI).status_code == 403
    assert client.post("/api/v1/chat/completions", json=HI | {"model": None}).json()["model"] == "dear"
    misspelt = stack.admin.patch(f"/admin/keys/{key['id']}", json={"models": ["dear", "faast"]})
    assert misspelt.headers["X-Natterjack-Warning"].endswith(": faast.")
    stack.admin.patch(f"/admin/keys/{key['id']}", json={"models": None}).raise_for_status()
    assert client.post("/v1/chat/completions", json=HI).status_code == 200


@pytest.mark.parametrize(
    ("body", "param"),
    [
        ({}, "name"),
        ({"name": "a", "budget_eur": -1}, "budget_eur"),
        ({"name": "a", "budget_eur": "NaN"}, "budget_eur"),
        ({"name": "a", "budget": 1}, "budget"),
        ({"name": "a", "rpm": 0}, "rpm"),
        ({"name": "a", "user_id": 999_999_999}, "user_id"),
    ],
)
def test_a_wrong_limit_is_refused_by_name(stack, body, param):
    reply = stack.admin.post("/admin/keys", json=body)
    assert (reply.status_code, reply.json()["error"]["param"]) == (400, param)


def test_the_keys_and_chat_commands(stack, provider):
    made = stack.cli("keys", "create", "laptop", "--budget-eur", "2.50", "--models", "fast,faast,wordllama", "--json")
    warnings = [line for line in made.stderr.splitlines() if line.startswith("Warning")]
    assert warnings == ["Warning: no model 'faast' is served. Is it 'fast'?"]
    key = json.loads(made.stdout)
    assert stack.cli("chat", "--key", key["key"], "Sum", "up", input="a tøad\n").stdout == "Hello there!\n"
    assert provider.seen[-1].body["messages"] == [{"role": "user", "content": "Sum up\n\na tøad\n"}]
    [line] = [line for line in stack.cli("keys", "list").stdout.splitlines() if key["id"] in line]
    assert (line.split()[1], line.split()[3]) == ("laptop", "2.5")
    assert stack.cli("keys", "revoke", key["id"]).returncode == 0
    wait_until(lambda: stack.client(key["key"]).get("/v1/models").status_code == 401)
    refused = stack.cli("chat", "--key", key["key"], input="Hi")
    assert (refused.returncode, "revoked" in refused.stderr, "Traceback" in refused.stderr) == (1, True, False)
