from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from tests.harness.accounts import Account
from tests.harness.processes import wait_until

# With the default script, `dear` writes three tokens at one cent each.
THREE_CENTS = {"model": "dear", "max_tokens": 3, "messages": [{"role": "user", "content": "Hi"}]}


def new_team(gateway, **fields):
    return gateway.admin.post("/admin/teams", json={"name": "team", **fields}).raise_for_status().json()["id"]


def new_member(gateway, team, role="member"):
    account = Account(gateway)
    gateway.admin.put(f"/admin/teams/{team}/members/{account.email}", json={"role": role}).raise_for_status()
    return account


def ask(gateway, secret, headers=None, **changes):
    with gateway.client(secret) as client:
        return client.post("/v1/chat/completions", json=THREE_CENTS | changes, headers=headers)


def race(gateways, secrets, count, **changes):
    """How many got each status, and the different beginnings of the refusals."""
    with ThreadPoolExecutor(count) as pool:
        replies = list(pool.map(lambda n: ask(gateways[n % 2], secrets[n % len(secrets)], **changes), range(count)))
    named = {reply.json()["error"]["message"].partition(" has ")[0] for reply in replies if reply.is_error}
    return Counter(reply.status_code for reply in replies), named


def spends(gateway, path, eur):
    wait_until(lambda: gateway.admin.get(path).json()["spent_eur"] == eur)


def in_seconds(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


def check_every_level(gateways):
    """At each level, exactly five of sixteen requests at once, over both gateways, fit a budget of 17 cents."""
    first, limits = gateways[0], {"budget_eur": 0.17}
    team = new_team(first, **limits, budget_period="weekly")
    secrets = [first.new_key(team_id=team, budget_eur=5)["key"] for _ in range(3)]
    assert race(gateways, secrets, 16) == ({200: 5, 402: 11}, {"This team"})
    spends(first, f"/admin/teams/{team}", 0.15)

    key = first.new_key(**limits, budget_period="daily", team_id=new_team(first, budget_eur=5))
    assert race(gateways, [key["key"]], 16) == ({200: 5, 402: 11}, {"This key"})
    spends(first, f"/admin/keys/{key['id']}", 0.15)

    key = first.new_key(end_user_budget_eur=0.17, end_user_budget_period="monthly")
    assert race(gateways, [key["key"]], 16, user="ann") == ({200: 5, 402: 11}, {"This end user"})
    spends(first, f"/admin/keys/{key['id']}", 0.15)
    assert [ask(first, key["key"], user=name).status_code for name in ("ann", "bob")] == [402, 200]
    spends(first, f"/admin/keys/{key['id']}", 0.18)

    so_far = first.admin.get("/admin/budget").json()["spent_eur"]
    first.admin.patch("/admin/budget", json={"budget_eur": round(so_far + 0.17, 9)}).raise_for_status()
    try:
        assert race(gateways, [first.new_key()["key"] for _ in range(3)], 16) == ({200: 5, 402: 11}, {"This server"})
        spends(first, "/admin/budget", round(so_far + 0.15, 9))
        assert first.admin.post("/v1/chat/completions", json=THREE_CENTS).status_code == 402
    finally:
        for gateway in gateways:
            gateway.admin.patch("/admin/budget", json={"budget_eur": None})
