import asyncio
import json
from collections import Counter
from types import SimpleNamespace

import pytest
from aiohttp import web

from natterjack_chat.catalog import Route
from natterjack_chat.routes.affinity import conversation_key
from natterjack_chat.routes.routing import Router
from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Failure
from natterjack_contracts.messages import text_message
from natterjack_runtime.refusals import error_in_reply
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_runtime.settings.models import ModelSettings
from natterjack_runtime.settings.routes import RouteSettings
from tests.clouds.support import cloud
from tests.harness.processes import wait_until
from tests.providers.support import HELLO

OVERFLOW = {"message": "This model's maximum context length is 8192 tokens.", "code": "context_length_exceeded"}
QUOTA = "You exceeded your current quota, please check your plan and billing details."


def route(name, **fields):
    return Route(name, SimpleNamespace(name=name), name, None, **fields)


def failure(status, message, **fields):
    return error_in_reply(json.dumps({"error": {"code": status, "message": message, **fields}}).encode(), "p", [])


def refusing(model, status, error):
    async def script(exchange):
        is_refused = exchange.body["model"] == model
        return web.json_response({"error": error}, status=status) if is_refused else await cloud(exchange)

    return script


def tried(chat):
    return [exchange.body["model"] for exchange in chat.upstream.seen]


def test_an_overflow_moves_on_and_a_clients_fault_does_not(chat):
    chat.upstream.script = refusing("small", 400, OVERFLOW)
    assert chat.post("two-sizes").headers["x-natterjack-route"] == "plain/large"
    chat.upstream.script = refusing("small", 400, {"message": "Invalid schema for function 'a'."})
    assert chat.post("two-sizes").status_code == 400
    assert tried(chat) == ["small", "large", "small"]


async def test_an_overflow_skips_routes_that_are_no_larger_and_is_what_the_client_hears():
    asked = []

    async def attempt(one):
        asked.append(one.name)
        raise failure(400, "prompt is too long") if one.name == "first" else failure(404, "No such model.")

    routes = [route("first", context_tokens=8), route("same", context_tokens=8), route("larger", context_tokens=9)]
    with pytest.raises(Failure, match="too long"):
        await Router(ChatSettings()).run(routes, attempt)
    assert asked == ["first", "larger"]


def test_an_empty_account_is_passed_over_at_once_and_left_alone(chat):
    chat.upstream.script = refusing("empty", 429, {"message": QUOTA, "code": "insufficient_quota"})
    assert [chat.post("two-accounts").status_code for _ in range(3)] == [200] * 3
    assert tried(chat) == ["empty", "funded", "funded", "funded"]


@pytest.mark.parametrize(
    ("status", "message", "is_empty"),
    [
        (400, "Your credit balance is too low to access the Anthropic API.", True),
        (400, "You have reached your specified workspace API usage limits.", True),
        (402, "Payment required", True),
        (429, "Your project has exceeded its monthly spending cap.", True),
        (429, QUOTA, False),  # Gemini's limit for one minute
        (400, "Invalid value: 'your credit balance is too low'", False),
    ],
)
def test_which_refusals_are_about_money(status, message, is_empty):
    refusal = failure(status, message)
    assert refusal.is_out_of_credit == is_empty
    assert not is_empty or (not refusal.transient and refusal.problem.status != 400)


def test_an_errors_details_are_kept():
    assert failure(429, QUOTA, details=[{}, {"retryDelay": "34.5s"}]).problem.retry_after == 34.5
    raw = json.dumps({"error": {"message": "Overloaded"}})
    assert "(Overloaded)" in failure(502, "Provider returned error", metadata={"raw": raw}).problem.message
    inner = {"content_filter_result": {"hate": {"filtered": False}, "violence": {"filtered": True, "severity": "high"}}}
    problem = failure(400, "Filtered.", innererror=inner).problem
    assert problem.message.endswith("(violence: high)") and problem.provider_fields == {"innererror": inner}


def test_a_conversation_stays_on_one_route(chat):
    turns = [{"role": "assistant", "content": "Hi"}, *HELLO]
    for number in range(20):
        chat.sent("spread", HELLO + turns * number)
    assert len(set(tried(chat))) == 1
    chat.upstream.seen.clear()
    for number in range(10):
        chat.sent("spread", [{"role": "user", "content": str(number)}], prompt_cache_key="one")
    assert len(set(tried(chat))) == 1


def test_the_weights_hold_across_conversations_and_a_lost_route_moves_only_its_own():
    router, routes = Router(ChatSettings()), [route(name, weight=w) for name, w in (("a", 6), ("b", 3), ("c", 1))]
    keys = [conversation_key(ChatRequest("m", [text_message("user", str(number))])) for number in range(3000)]
    before, after = ([router.order(some, None, key)[0].name for key in keys] for some in (routes, routes[:2]))
    assert Counter(before) == pytest.approx({"a": 1800, "b": 900, "c": 300}, abs=75)
    assert all(was in (now, "c") for was, now in zip(before, after, strict=True))


async def test_past_a_routes_cap_the_next_is_used_and_past_all_the_client_is_told_to_wait():
    router, go_on = Router(ChatSettings(retries=0)), asyncio.Event()
    routes = [route(name, settings=RouteSettings(max_concurrent=most)) for name, most in (("a", 2), ("b", 1))]

    async def attempt(one):
        await go_on.wait()
        return one.name

    running = asyncio.gather(*(router.run(routes, attempt) for _ in range(4)), return_exceptions=True)
    await asyncio.sleep(0)
    go_on.set()
    *names, refused = await running
    assert (names, refused.problem.status, refused.problem.retry_after) == (["a", "a", "b"], 429, 1)
    assert await router.run(routes, attempt) == "a"


@pytest.mark.parametrize("path", ["/v1/chat/completions", "/v1/messages"])
def test_defaults_and_drop_reach_a_forwarded_body_and_a_translated_one(chat, path):
    reply = chat.client.post(path, json={"model": "tuned", "messages": HELLO, "max_tokens": 70, "top_p": 0.5})
    sent = chat.upstream.seen[-1].body
    assert (sent["temperature"], sent["max_tokens"], sent["stop"]) == (0.2, 70, ["END"])
    assert sent["chat_template_kwargs"] == {"enable_thinking": False}
    assert "top_p" not in sent and "top_p" in str(reply.headers)


def test_a_try_that_timed_out_is_free_to_the_caller_but_its_prompt_is_on_the_books(gateway, chat):
    chat.upstream.script = lambda _: asyncio.sleep(60)
    assert chat.post("late").status_code == 504
    (row,) = wait_until(
        lambda: [row for row in gateway.admin.get("/admin/usage?by=model").json() if "late" in str(row)]
    )
    assert row["cost_eur"] == 0 < row["provider_cost_eur"] < 0.1


def test_a_route_has_its_own_time_limit_and_options(chat):
    async def script(exchange):
        await asyncio.sleep(60 * (exchange.body["model"] == "tuned"))
        return await cloud(exchange)

    chat.upstream.script = script
    sent = chat.sent("tuned", temperature=0)
    assert chat.upstream.seen[0].body["temperature"] == 0
    assert (sent["model"], sent["max_tokens"]) == ("spare", 50) and "temperature" not in sent


@pytest.mark.parametrize(
    "fields",
    [
        {"drop": ["messages"]},
        {"drop": ["max_tokens"]},
        {"defaults": {"temperature": "warm"}},
        {"per_route": {"other/route": RouteSettings()}},
    ],
)
def test_a_wrong_route_setting_is_refused_by_name(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        ModelSettings(["a/b"], **fields)
