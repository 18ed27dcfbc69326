import threading
import time
from collections import Counter

import pytest
from msgspec.msgpack import encode

from natterjack_store.spending import request_log
from natterjack_store.spending.request_log import CountFilter, Details, Entry, RequestFilter, Unauthenticated, hour_of
from tests.harness.processes import wait_until
from tests.harness.provider import chunk, error_reply, json_reply, openai_answer, raw_stream, sse
from tests.teams.support import THREE_CENTS, ask, new_member, new_team


def row_of(stack, reply):
    [row] = wait_until(lambda: stack.admin.get(f"/admin/requests?request_id={reply.headers['x-request-id']}").json())
    return row


def part(row, *names):
    return tuple(row[name] for name in names)


def test_a_row_has_each_route_tried_and_the_bill(company, stack, provider):
    usage = {"prompt_tokens": 10, "completion_tokens": 2, "prompt_tokens_details": {"cached_tokens": 4}}
    choice = {"index": 0, "message": {"role": "assistant", "content": "Hi"}, "finish_reason": "stop"}
    provider.script = json_reply({"choices": [choice], "usage": usage})
    key = stack.new_key(team_id=new_team(stack))
    row = row_of(stack, ask(company.gateways[1], key["key"], {"X-Natterjack-Tags": "a"}, model="shaky", user="ann"))
    assert row["tries"] == [
        {"route": "gone/model-x", "status": None, "cause": "refused"},
        {"route": "plain/model-b", "status": 200, "cause": None},
    ]
    assert part(row, "status", "code", "model", "route") == (200, None, "shaky", "plain/model-b")
    assert part(row, "key_id", "user_id", "team_id") == part(key, "id", "user_id", "team_id")
    assert part(row, "end_user", "tags", "path") == ("ann", ["a"], "/v1/chat/completions")
    assert part(row, "input_tokens", "cached_tokens", "output_tokens", "cost_eur") == (10, 4, 2, 0.000012)
    assert 0 < row["first_byte_ms"] <= row["ms"]


@pytest.mark.parametrize(("theirs", "ours"), [(400, 400), (401, 502), (500, 502)])
def test_a_providers_failure_is_kept_by_its_kind_and_never_its_words(stack, provider, theirs, ours):
    provider.script = error_reply(theirs, "quoting-the-prompt")
    reply = ask(stack, stack.new_key()["key"], messages=[{"role": "user", "content": "quoting-the-prompt"}])
    row = row_of(stack, reply)
    assert part(row, "status", "route") == (ours, "plain/model-b")
    assert [part(tried, "status", "cause") for tried in row["tries"]] == [
        (theirs, "credentials" if theirs == 401 else "status")
    ]
    assert stack.files_holding("quoting-the-prompt") == []


def test_refusals_broken_streams_and_warnings_have_rows(stack, provider):
    key = stack.new_key(team_id=new_team(stack, budget_eur=0.02))
    assert part(row_of(stack, ask(stack, key["key"])), "code", "refused_by", "model") == (
        "out_of_budget",
        "team",
        "dear",
    )
    assert part(row_of(stack, ask(stack, key["key"], model="gpt-9")), "code", "model") == ("model_not_found", None)
    assert row_of(stack, ask(stack, key["key"], max_tokens=None))["warnings"] == ["budget_cut"]
    failed = stack.admin.get("/admin/requests", params={"key_id": key["id"], "failed": "true"}).json()
    assert [row["status"] for row in failed] == [404, 402]
    assert "refused by team" in stack.cli("requests", "--key-id", key["id"], "--failed").stdout

    provider.script = raw_stream(sse(chunk({"content": "Half"})))
    row = row_of(stack, ask(stack, stack.new_key()["key"], stream=True))
    assert (*part(row, "status", "code"), row["tries"][0]["cause"]) == (200, "provider_error", "broken_stream")


def test_a_slow_stream_that_was_read_to_its_end_is_no_failure(stack, provider):
    provider.script = openai_answer(pause=0.1)
    row = row_of(stack, ask(stack, stack.new_key()["key"], stream=True))
    assert part(row, "status", "code") == (200, None)


def test_a_client_that_leaves_has_the_ledgers_charge(stack, provider):
    provider.script = openai_answer(gate=threading.Event())
    with stack.new_client().stream("POST", "/v1/chat/completions", json=THREE_CENTS | {"stream": True}) as reply:
        next(reply.iter_bytes())
    wait_until(lambda: row_of(stack, reply)["cost_eur"] > 0)
    assert part(row_of(stack, reply), "code", "route") == ("cancelled", "plain/model-b")
    assert row_of(stack, reply)["tries"] == [{"route": "plain/model-b", "status": None, "cause": "cancelled"}]


def test_each_sees_only_their_own_or_their_teams(stack):
    team = new_team(stack)
    boss, member, outsider = new_member(stack, team, "admin"), new_member(stack, team), stack.new_key()
    key = member.client.post("/console/keys", json={"name": "mine"}).json()
    ids = [ask(stack, secret).headers["x-request-id"] for secret in (member.token, key["key"], outsider["key"])]

    def seen(client, path, **filters):
        return {row["request_id"] for row in client.get(path, params=filters).json()} & set(ids)

    assert seen(member.client, "/console/requests") == set(ids[:2])
    assert seen(stack.client(key["key"]), "/console/requests") == {ids[1]}
    assert seen(boss.client, "/console/requests", user_id=member.id, key_id=key["id"]) == set()
    assert seen(boss.client, f"/admin/teams/{team}/requests") == set(ids[:2])
    assert seen(boss.client, f"/admin/teams/{team}/requests", key_id=outsider["id"]) == set()


def test_unauthenticated_requests_are_only_counted(stack):
    def counted():
        rows = stack.admin.get("/admin/requests/unauthenticated").json()
        return sum(row["requests"] for row in rows if part(row, "path", "status") == ("/v1/embeddings", 401))

    replies = [stack.client("nj-wrong").post("/v1/embeddings") for _ in range(3)]
    wait_until(lambda: counted() == 3)
    assert stack.admin.get(f"/admin/requests?request_id={replies[0].headers['x-request-id']}").json() == []


def test_batches_filters_pages_and_pruning_on_both_databases(database):
    details, moment = encode(Details("GET", "/", 1, 1, (), [], None, [], [])), time.time()
    fates = [(200, None), (402, "out_of_budget"), (502, "provider_error"), (200, "timeout")]
    entries = [
        Entry(int((moment - days * 86_400) * 1e6), str(days), 1, "k", None, None, "m", "chat", *fate, details)
        for days, fate in enumerate(fates)
    ]
    counts = Counter({Unauthenticated(hour_of(moment - days * 86_400), "/", 401): 2 for days in (0, 3)})
    for _ in range(2):
        database.write_now(request_log.write_batch, 5, entries, counts)

    def found(**filters):
        return "".join(
            row.request_id for row in database.write_now(request_log.list_requests, RequestFilter(**filters))
        )

    second = database.write_now(request_log.list_requests, RequestFilter())[1]
    assert [found(), found(failed=True), found(failed=False), found(key_id="other")] == ["0123", "123", "0", ""]
    assert [found(status="5xx"), found(status="402"), found(status="200"), found(code="timeout")] == [
        "2",
        "1",
        "03",
        "3",
    ]
    assert [found(after=second.id, limit=1), found(since=second.time), found(until=second.time)] == ["2", "01", "23"]
    assert database.write_now(request_log.forget_requests_before, moment - 1.5 * 86_400) == 2
    [counted] = database.write_now(request_log.count_unauthenticated, CountFilter(1000))
    assert (found(), counted.requests) == ("01", 4)
