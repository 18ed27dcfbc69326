import time
from datetime import date
from decimal import Decimal

import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

from natterjack_contracts.usage import Caller, Charge, Usage, UsageRecord
from natterjack_store.identity import keys
from natterjack_store.identity.access import Allowance
from natterjack_store.spending import labels, limits
from natterjack_store.spending.bookkeeping import record_usage
from natterjack_store.spending.holds import Quote, Reservation, settle_and_reserve
from natterjack_store.spending.usage import spans_of, sums_by
from natterjack_store.sql import now
from tests.harness.processes import wait_until
from tests.teams.support import ask, check_every_level, in_seconds, new_member, new_team, spends


def bill(job, cost, caller, days_ago=0, attempt=1):
    at = time.time() - days_ago * 86_400
    return UsageRecord(job, attempt, at, caller, "chat.complete", "ok", Charge("m", "p/m", Usage(1, 1), cost))


def has_left(database, allowance, amount):
    def fits(cost):
        [verdict] = database.write_now(settle_and_reserve, [], [Reservation("job", (allowance,), Quote(cost), 0)])
        return not isinstance(verdict, Exception)

    return fits(amount) and not fits(amount + 1)


def summed(database, *dimensions):
    return {(*s.labels.values(),): s.cost for s in database.write_now(sums_by, list(dimensions), date.min, date.max)}


def test_every_level_holds_exactly_over_two_gateways(company, provider):
    check_every_level(company.gateways)


@given(st.dates(date(2000, 1, 1), date(2100, 1, 1)))
def test_a_week_is_the_iso_week_of_its_day(day):
    week = list(map(date.fromisoformat, spans_of("weekly", day)))
    assert (len(set(week)), {each.isocalendar()[:2] for each in week}) == (7, {day.isocalendar()[:2]})


def test_each_period_counts_its_own_days_and_the_server_all_that_came_before(database):
    today, caller = now().date(), Caller(7, "k", "t")
    database.write_now(record_usage, [bill(f"job{ago}", 1, caller, ago) for ago in range(40)])
    database.write_now(limits.set_server_limits, limits.LimitsUpdate(rpm=5))
    database.write_now(record_usage, [bill("later", 10, caller)])
    for period, days in {"daily": 1, "weekly": today.isoweekday(), "monthly": today.day, "total": 40}.items():
        for account in ("key:k", "user:7", "team:t", "server"):
            assert has_left(database, Allowance(account, 100, period=period), 90 - days), (period, account)


def test_a_daily_budget_counts_what_an_older_release_booked(database):
    key = database.write_now(keys.create_key, keys.KeyCreate(name="old"))
    database.write_now(record_usage, [bill("job", 30, Caller(key.user_id, key.id))])
    database.write_now(lambda session: session.execute(sa.text("DELETE FROM usage_totals WHERE length(period) = 10")))
    changed = database.write_now(keys.update_key, key.id, keys.KeyUpdate(budget_period="daily"))
    assert changed.spent_eur * 10**9 == 30


def test_labels_past_the_limit_are_summed_together_and_their_budgets_still_hold(database, monkeypatch):
    monkeypatch.setattr(labels, "MOST_A_DAY", {"end_user": 2, "tag": 1})
    key = database.write_now(keys.create_key, keys.KeyCreate(name="app", end_user_budget_eur=Decimal(1)))
    callers = [Caller(key.user_id, key.id, "t", name, ("a", "b", "c")) for name in ("ann", "bob", "cy", "di")]
    database.write_now(record_usage, [bill(caller.end_user, 10, caller) for caller in callers])
    database.write_now(record_usage, [bill(caller.end_user, 1, caller, attempt=2) for caller in callers])
    assert summed(database, "end_user") == {("ann",): 1, ("bob",): 1, ("(others)",): 2}
    assert summed(database, "tag") == {("a",): 4, ("(others)",): 4}
    assert summed(database, "team_id", "model") == {("t", "m"): 4}
    assert has_left(database, Allowance(f"end_user:{key.id}:di", 100), 99)


def test_spending_is_read_by_team_end_user_and_tag(stack):
    team = new_team(stack)
    key = stack.new_key(team_id=team)
    ask(stack, key["key"], {"X-Natterjack-Tags": "prod, größe".encode()}, user="ann").raise_for_status()
    ask(stack, key["key"], metadata={"tags": ["prod"]}, user="x" * 300).raise_for_status()
    anthropic = {"model": "dear", "max_tokens": 3, "messages": [{"role": "user", "content": "Hi"}]}
    stack.client(key["key"]).post("/v1/messages", json=anthropic | {"metadata": {"user_id": "ann"}}).raise_for_status()
    spends(stack, f"/admin/teams/{team}", 0.09)

    def by(label):
        rows = stack.admin.get(f"/admin/usage?by={label}&by=key_id").json()
        return {row[label][:7]: row["cost_eur"] for row in rows if row["key_id"] == key["id"]}

    assert by("team_id") == {team[:7]: 0.09}
    assert by("end_user") == {"ann": 0.06, "sha256:": 0.03}
    assert by("tag") == {"prod": 0.06, "größe": 0.03}


@pytest.mark.parametrize("tags", [",".join("abcdefghijk"), "x" * 65, b"\xff"])
def test_too_many_or_unusable_tags_are_refused(stack, tags):
    reply = ask(stack, stack.new_key()["key"], {"X-Natterjack-Tags": tags})
    assert (reply.status_code, reply.json()["error"]["param"]) == (400, "X-Natterjack-Tags")


def test_a_teams_models_and_limits_hold_for_logins_and_for_keys_that_members_make(stack):
    member = new_member(stack, team := new_team(stack, models=["dear"], rpm=2))
    own = member.client.post("/console/keys", json={"name": "mine"}).json()
    earlier = stack.new_key(user_id=int(member.id))
    secrets = (member.token, own["key"], earlier["key"])
    assert [ask(stack, secret, model="fast").status_code for secret in secrets] == [403] * 3
    replies = [ask(stack, secret) for secret in secrets]
    assert [reply.status_code for reply in replies] == [200, 200, 429]
    assert replies[2].json()["error"]["message"].startswith("This team may use 2 requests")
    assert member.client.post("/console/keys", json={"name": "x", "team_id": new_team(stack)}).status_code == 400

    stack.admin.delete(f"/admin/teams/{team}/members/{member.id}").raise_for_status()
    assert [ask(stack, secret).status_code for secret in secrets] == [200, 401, 200]


def test_each_threshold_and_an_expiry_is_notified_once_by_two_gateways(company, stack):
    def heard(name):
        return sorted(seen.body["title"].split()[1] for seen in company.receiver.seen if name in seen.body["message"])

    team = new_team(stack, budget_eur=0.16)
    key = stack.new_key(team_id=team, expires_at=in_seconds(3600))
    lasting = stack.new_key(expires_at=in_seconds(30 * 86_400))
    assert [ask(company.gateways[turn % 2], key["key"]).status_code for turn in range(5)] == [200] * 5
    wait_until(lambda: heard(f"({team})"))
    assert heard(f"({team})") == ["BudgetNearlySpent"]
    assert [ask(gateway, key["key"]).status_code for gateway in company.gateways] == [402] * 2
    wait_until(lambda: len(heard(f"({team})")) > 1 and heard(key["id"]), 30)
    time.sleep(2.5)  # one more round of both gateways
    assert heard(f"({team})") == ["BudgetNearlySpent", "BudgetSpent"]
    assert (heard(key["id"]), heard(lasting["id"])) == (["KeyExpiring"], [])
