"""Fallbacks, retries, cool-down, time limits, cancellation and lost workers."""

import asyncio
import collections
import contextlib
import http.client
import json
import threading
import time

import pytest

from tests.harness.processes import wait_until
from tests.harness.protocols import PROTOCOLS, Turn, play, refuse
from tests.harness.provider import error_reply, json_reply, openai_answer, raw_stream, sse
from tests.harness.stack import sse_data
from tests.providers.support import DONE, HELLO, KEY, STOP, Streamed, said

SPARE = "spare/model-b"


def in_turn(*scripts):
    waiting = list(scripts)
    return lambda exchange: (waiting.pop(0) if len(waiting) > 1 else waiting[0])(exchange)


def then_only(*pieces, ping=b""):
    async def script(exchange):
        response = await exchange.begin()
        await response.write(b"".join(pieces))
        for _ in range(600):
            await asyncio.sleep(0.1)
            await response.write(ping)

    return script


@pytest.mark.parametrize(
    ("model", "script"),
    [("status", error_reply(500, "boom")), ("in-200", raw_stream(sse({"error": {"message": "boom"}})))],
)
def test_a_failure_before_any_output_falls_back(chat, upstream, model, script):
    upstream.script = script
    got = chat.stream(model)
    assert (got.text, got.route, len(upstream.seen)) == ("Hello there!", SPARE, 1)


def test_nothing_falls_back_once_output_was_sent(chat, upstream, spare):
    got = chat.of(*said("Half"), model="sent")
    assert (got.text, bool(got.error), len(upstream.seen), spare.seen) == ("Half", True, 1, [])


def test_an_answer_that_is_not_streamed_falls_back_from_anywhere(chat, upstream):
    upstream.script = raw_stream(*said("Half"))
    assert chat.post("whole").json()["choices"][0]["message"]["content"] == "Hello there!"


def test_a_fault_in_the_request_is_neither_retried_nor_passed_along(chat, upstream, spare):
    upstream.script = error_reply(400, "too long")
    assert (chat.post("fault").status_code, len(upstream.seen), spare.seen) == (400, 1, [])


def test_a_route_that_cannot_honour_a_feature_yields_to_one_that_can(chat, upstream):
    assert (chat.stream("mixed", logit_bias={"1": 5}).route, upstream.seen) == (SPARE, [])


def test_a_retry_waits_as_long_as_the_provider_asks(chat, upstream):
    upstream.script = in_turn(error_reply(429, "slow down", {"Retry-After": "1"}), openai_answer())
    began = time.monotonic()
    assert (chat.post().status_code, len(upstream.seen)) == (200, 2)
    assert time.monotonic() - began >= 1


def test_a_long_retry_after_goes_to_the_client_and_a_sole_route_is_still_tried(chat, upstream):
    upstream.script = error_reply(429, "slow down", {"Retry-After": "30"})
    reply = chat.post()
    assert (reply.status_code, reply.headers["retry-after"], len(upstream.seen)) == (429, "30", 1)
    upstream.reset()
    assert chat.post().status_code == 200


def test_a_failing_route_cools_down_is_reported_and_comes_back(gateway, chat, upstream):
    def is_healthy():
        return next(
            p["healthy"] for p in gateway.admin.get("/admin/status").json()["providers"] if p["name"] == "flaky"
        )

    upstream.script = error_reply(503, "down")
    assert {chat.stream("cooling").route for _ in range(5)} == {SPARE}
    assert len(upstream.seen) == 3
    wait_until(lambda: chat.post("cooling") and not is_healthy())
    upstream.reset()
    wait_until(lambda: chat.stream("cooling").route == "flaky/cooling")
    wait_until(is_healthy)


def test_retry_after_alone_cools_a_route(chat, upstream):
    upstream.script = error_reply(429, "slow down", {"Retry-After": "2"})
    assert ([chat.stream("limited").route for _ in range(2)], len(upstream.seen)) == ([SPARE] * 2, 1)


def test_weights_share_the_requests_and_spare_the_fallback(chat):
    openings = ([{"role": "user", "content": f"Hello {number}"}] for number in range(200))
    routes = collections.Counter(chat.post("weighted", one).headers["x-natterjack-route"] for one in openings)
    assert set(routes) == {"openai/heavy", "openai/light"}
    assert 115 <= routes["openai/heavy"] <= 185  # five and a half standard deviations


def test_a_provider_that_is_down_is_a_502(chat):
    reply = chat.post("down")
    assert (reply.status_code, reply.json()["error"]["message"]) == (502, "Provider 'down' can't be reached.")


@pytest.mark.parametrize("kind", PROTOCOLS)
@pytest.mark.parametrize(
    ("status", "message", "ours"),
    [
        (401, f"Wrong key {KEY[:14]}", 502),
        (400, "API key not valid. Please pass a valid API key.", 502),
        (400, f"Bad header Bearer {KEY} or {KEY[:14]}****cdef", 400),
    ],
)
def test_our_key_never_shows_and_its_refusal_is_a_502(gateway, chat, upstream, kind, status, message, ours):
    upstream.script = refuse(status, message)
    reply = chat.post(kind)
    assert (reply.status_code, len(upstream.seen)) == (ours, 1)
    assert KEY[:14] not in reply.text + gateway.process.output


def test_nor_does_it_show_in_an_error_inside_a_200(chat):
    assert KEY not in str(chat.of(*said("a"), sse({"error": {"message": f"key {KEY} is over its quota"}})).error)


@pytest.mark.parametrize("reply", [[], {"choices": []}, {"choices": "none"}, "text"])
def test_a_200_with_no_answer_in_it_is_a_502(chat, upstream, reply):
    upstream.script = json_reply(reply)
    assert chat.post().status_code == 502


def test_a_provider_that_never_accepts_is_given_up_on(chat):
    assert chat.post("deaf").json()["error"]["message"] == "Provider 'deaf' can't be reached in time."


def test_pings_do_not_stand_in_for_a_first_token(chat, upstream):
    upstream.script = then_only(ping=b": ping\n\n")
    assert chat.stream("slow").route == SPARE
    assert upstream.seen[0].closed_early.wait(10)


def test_silence_after_output_is_an_error(chat, upstream):
    upstream.script = then_only(*said("Half"))
    got = chat.stream("impatient")
    assert (got.text, got.error["message"]) == ("Half", "Provider 'impatient' was silent for 1.5 seconds.")


def test_a_slow_client_is_not_a_silent_provider(chat, upstream):
    upstream.script = openai_answer(["x" * 100_000] * 200)
    body = {"model": "impatient", "messages": HELLO, "stream": True}
    with chat.client.stream("POST", "/v1/chat/completions", json=body) as reply:
        time.sleep(3)
        got = Streamed(sse_data(reply.read().decode()), "")
    assert (len(got.text), got.error) == (20_000_000, None)


def test_a_connection_left_open_after_the_end_does_not_hold_the_answer(chat, upstream):
    upstream.script = then_only(*said("All"), STOP, DONE, ping=b": ping\n\n")
    assert chat.stream().text == "All"
    assert upstream.seen[0].closed_early.wait(10)


def test_a_connection_that_went_stale_costs_no_retry(chat, upstream):
    async def hang_up(exchange):
        exchange.request.transport.close()
        await asyncio.sleep(1)

    upstream.script = in_turn(openai_answer(), hang_up, error_reply(500, "boom"), openai_answer())
    assert [chat.post().status_code for _ in range(2)] == [200, 200]


def test_leaving_before_a_whole_answer_closes_the_connection_too(gateway, upstream):
    upstream.script = openai_answer(gate=threading.Event())
    key, body = gateway.new_key(), json.dumps({"model": "openai", "messages": HELLO})
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", gateway.port)) as connection:
        connection.request("POST", "/v1/chat/completions", body, {"Authorization": f"Bearer {key['key']}"})
        wait_until(lambda: upstream.seen)
    assert upstream.seen[0].closed_early.wait(20)
    (row,) = wait_until(lambda: gateway.sql("select * from usage_records where key_id = ?", key["id"]))
    assert (row["outcome"], row["input_tokens"], row["output_tokens"]) == ("cancelled", 8, 0)


@pytest.mark.parametrize("kind", PROTOCOLS)
def test_a_client_that_leaves_closes_the_connection_and_pays_for_what_was_made(gateway, upstream, kind):
    upstream.script = play(Turn(("one two three", " four")), threading.Event(), b"one two")
    key, body = gateway.new_key(), {"model": kind, "messages": HELLO, "stream": True}
    with gateway.client(key["key"]).stream("POST", "/v1/chat/completions", json=body) as reply:
        next(line for line in reply.iter_lines() if "one two" in line)
    assert upstream.seen[0].closed_early.wait(20)
    (row,) = wait_until(lambda: gateway.sql("select * from usage_records where key_id = ?", key["id"]))
    assert (row["outcome"], row["output_tokens"], row["estimated"]) == ("cancelled", 3, 1)
    assert row["cost"] == 3 * 2000 + (row["input_tokens"] - row["cached_tokens"]) * 1000 + row["cached_tokens"] * 100


def test_the_tokenizer_lives_outside_the_worker_and_is_replaced_when_it_dies(gateway, chat):
    def count():
        return chat.client.post("/v1/messages/count_tokens", json={"model": "openai", "messages": HELLO}).json()

    assert count()["input_tokens"] == 8
    worker = gateway.child("chat")
    assert not any("quicktok" in region.path for region in worker.memory_maps())
    (tokenizer,) = worker.children()
    tokenizer.kill()
    assert count()["input_tokens"] == 8


def test_answers_are_finished_byte_for_byte_after_their_worker_dies(gateway, chat, upstream):
    start, rest = "Roses are red, \n\n", "<think> is a tag."

    async def go_on(exchange):
        messages = exchange.body["messages"]
        if messages[-1]["role"] != "assistant":
            return await play(Turn((start, rest), ("Hm.",)), threading.Event(), b"Roses")(exchange)
        written = messages[-1]["content"]
        written = written if isinstance(written, str) else written[0]["text"]
        skipped = 0 if messages[-1].get("prefix") else len(written)  # Mistral repeats the prefix
        return await play(Turn(tuple((start + rest)[skipped:])))(exchange)

    def begin(model):
        body = {"model": model, "messages": HELLO, "stream": True, "reasoning_effort": "low"}
        request = chat.client.build_request("POST", "/v1/chat/completions", json=body)
        pieces, received = chat.client.send(request, stream=True).iter_text(), ""
        while "Roses" not in received:
            received += next(pieces)
        return received, pieces

    upstream.script = go_on
    streams = [begin(model) for model in ("openai", "anthropic", "ollama", "mistral", "vllm")]
    side_processes = gateway.child("chat").children()
    gateway.child("chat").kill()
    for received, pieces in streams:
        got = Streamed(sse_data(received + "".join(pieces)), "")
        assert (got.reasoning, got.text, got.error) == ("Hm.", start + rest, None)
    assert sum("continue_final_message" in exchange.body for exchange in upstream.seen) == 1
    wait_until(lambda: not any(p.is_running() and p.status() != "zombie" for p in side_processes))
