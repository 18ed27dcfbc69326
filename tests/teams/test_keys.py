import json

from natterjack_store.identity import audit, keys, teams
from natterjack_store.spending import request_log
from tests.deploy.installs import Install
from tests.deploy.test_backup import backup_of, restore
from tests.harness.accounts import PASSWORD, Account, new_email
from tests.harness.processes import wait_until
from tests.teams.support import ask, in_seconds, new_member, new_team, spends


def works(gateway, key):
    return gateway.client(key["key"]).get("/v1/models").status_code == 200


def test_a_key_that_gateways_remember_expires_and_can_be_extended(company, stack):
    key = stack.new_key(expires_at=in_seconds(3))
    assert all(works(gateway, key) for gateway in company.gateways)
    wait_until(lambda: stack.key_state(key)["expired"])
    assert not any(works(gateway, key) for gateway in company.gateways)
    stack.admin.patch(f"/admin/keys/{key['id']}", json={"expires_at": None}).raise_for_status()
    assert works(stack, key)
    for wrong in ("tomorrow", "2030-01-01T00:00:00", "0001-01-01T00:00:00+05:00"):
        assert stack.admin.post("/admin/keys", json={"name": "x", "expires_at": wrong}).status_code == 400


def test_rotation_keeps_the_spending_and_ends_every_earlier_secret(company, stack):
    first, other = stack.new_key(budget_eur=0.07), company.gateways[1]
    path = f"/admin/keys/{first['id']}"
    second = stack.admin.post(f"{path}/rotate", json={"grace_seconds": 600}).json()
    assert second["id"] == first["id"]
    assert [ask(other, key["key"]).status_code for key in (first, second, second)] == [200, 200, 402]
    spends(stack, path, 0.06)
    third = stack.admin.post(f"{path}/rotate", json={"grace_seconds": 2}).json()
    wait_until(lambda: not works(other, first) and not works(other, second))
    fourth = stack.admin.post(f"{path}/rotate").json()
    assert (works(stack, third), works(stack, fourth), fourth["spent_eur"]) == (False, True, 0.06)
    stack.admin.delete(path)
    assert stack.admin.post(f"{path}/rotate").status_code == 409


def test_a_rotated_first_key_does_not_come_back(database):
    key = database.write_now(keys.create_key, keys.KeyCreate(name="first"), "nj-first")
    database.write_now(keys.rotate_key, key.id, keys.Rotation())
    assert not database.write_now(keys.ensure_key, "first", "nj-first")
    assert database.write_now(keys.principal_for_key, "nj-first") is None


def test_a_team_admin_runs_the_team_but_gets_no_members_secret_and_cannot_leave(stack):
    team = new_team(stack)
    boss, member, base = new_member(stack, team, "admin"), new_member(stack, team), f"/admin/teams/{team}"
    theirs = member.client.post("/console/keys", json={"name": "mine"}).json()
    made = boss.client.post(f"{base}/keys", json={"name": "bot"}).json()
    assert [key["id"] for key in boss.client.get(f"{base}/keys").json()] == [theirs["id"], made["id"]]
    assert boss.client.post(f"{base}/keys", json={"name": "x", "user_id": int(member.id)}).status_code == 400
    assert [boss.client.post(f"{base}/keys/{key['id']}/rotate").status_code for key in (made, theirs)] == [200, 403]
    assert boss.client.delete(f"{base}/keys/{stack.new_key()['id']}").status_code == 404
    assert boss.client.delete(f"{base}/members/{boss.id}").status_code == 403
    newcomer, operator = Account(stack), Account(stack)
    stack.admin.patch(f"/admin/users/{operator.id}", json={"role": "admin"}).raise_for_status()
    named = (operator.email, newcomer.id, newcomer.email)
    assert [boss.client.put(f"{base}/members/{user}").status_code for user in named] == [403, 403, 200]
    assert boss.client.delete(f"{base}/members/{member.id}").status_code == 200
    assert not works(stack, theirs)


def test_the_audit_log_says_who_changed_what_and_holds_no_secret(stack):
    team = stack.cli("teams", "create", "Ops", "--budget-eur", "2.5", "--models", "fast,dear").stdout.strip()
    boss = new_member(stack, team, "admin")
    key = boss.client.post(f"/admin/teams/{team}/keys", json={"name": "bot"}).json()
    stack.admin.patch(f"/admin/keys/{key['id']}", json={"name": "bot", "rpm": 5})
    stack.admin.patch(f"/admin/keys/{key['id']}", json={"rpm": 6, "budget_eur": -1})
    secret = stack.cli("keys", "rotate", key["id"]).stdout.strip()
    stack.admin.post("/admin/users", json={"email": new_email(), "password": PASSWORD}).raise_for_status()
    stack.admin.delete(f"/admin/teams/{team}").raise_for_status()

    entries = json.loads(stack.cli("audit", "--target", key["id"], "--json").stdout)
    assert [(entry["action"], entry["actor"]) for entry in entries] == [
        ("key.revoke", "admin key"),
        ("key.rotate", "command line"),
        ("key.update", "admin key"),
        ("key.create", boss.email),
    ]
    assert entries[2]["changes"] == {"rpm": {"from": None, "to": 5}}
    older = stack.admin.get("/admin/audit", params={"target": key["id"], "after": entries[1]["id"], "limit": 1})
    assert older.json() == [entries[2]]
    everything = stack.admin.get("/admin/audit?limit=1000").text
    hidden = (key["key"], secret, keys.hash_secret(secret), PASSWORD, "argon2")
    assert not any(text in everything for text in hidden)
    assert not works(stack, {"key": secret})


def test_secrets_in_a_providers_settings_are_hidden(database):
    settings = {"api_key": "sk-1", "base_url": "https://me:sk-2@host/v1?key=sk-3", "headers": {"X-Any": "sk-4"}}
    database.write_now(audit.record, "provider.create", "acme", None, settings | {"max_tokens": 5})
    [entry] = database.write_now(audit.list_entries, audit.AuditFilter(action="provider"))
    assert {name: change["to"] for name, change in entry.changes.items()} == {
        "api_key": "[hidden]",
        "base_url": "https://[hidden]@host/v1?[hidden]",
        "headers": "[hidden]",
        "max_tokens": 5,
    }


def test_a_backup_brings_back_teams_rotated_keys_and_both_logs(stack, tmp_path, database_url):
    team = new_team(stack, budget_eur=1, groups=["backed-up"])
    key = stack.new_key(team_id=team)
    stack.admin.post(f"/admin/keys/{key['id']}/rotate", json={"grace_seconds": 600}).raise_for_status()
    ask(stack, key["key"], user="ann").raise_for_status()
    spends(stack, f"/admin/teams/{team}", 0.03)
    stack.admin.get("/admin/requests?limit=1")
    source, copy = Install(stack.folder), Install(tmp_path, NATTERJACK_DATABASE_URL=database_url)
    restore(copy, backup_of(source))
    assert copy.write(keys.principal_for_key, key["key"]).caller.team_id == team
    for query, argument in [
        (teams.get_team, team),
        (audit.list_entries, audit.AuditFilter(target=key["id"])),
        (request_log.list_requests, request_log.RequestFilter(team_id=team, end_user="ann")),
    ]:
        assert copy.write(query, argument) == source.write(query, argument) != []
