"""Quirks of tool calls."""

import re

import pytest

from tests.harness.protocols import Call, Turn, anthropic, play
from tests.harness.provider import chunk, sse
from tests.providers.support import DONE, STOP, TOOLS, call_delta, tool_turn

BOTH = [("a", {"n": 1}), ("b", {"n": 2})]


def test_20_calls_with_no_index(chat):
    first = call_delta('{"n":', "a", id="x"), call_delta("1}")
    got = chat.of(*first, call_delta('{"n":2}', "b", id="y"), STOP)
    assert (got.called, [call["id"] for call in got.calls]) == (BOTH, ["x", "y"])


@pytest.mark.parametrize("ids", [("x", "y"), ("", ""), ("x", "x")])
@pytest.mark.parametrize("second", ["a", "b"])
def test_21_calls_that_all_have_index_0(chat, ids, second):
    got = chat.of(
        call_delta('{"n":1}', "a", index=0, id=ids[0]), call_delta('{"n":2}', second, index=0, id=ids[1]), STOP
    )
    assert got.called == [("a", {"n": 1}), (second, {"n": 2})]
    assert len({call["id"] for call in got.calls}) == 2


def test_21_but_calls_with_true_indexes_may_interleave(chat):
    opened = call_delta('{"n":', "a", index=0, id="x"), call_delta('{"n":', "b", index=1, id="y")
    assert chat.of(*opened, call_delta("1}", index=0), call_delta("2}", index=1), STOP).called == BOTH


def test_22_a_late_id_is_used_and_a_missing_one_is_made(chat):
    start = call_delta('{"n":', "a", index=0)
    late = chat.of(start, call_delta("1}", index=0, id="late"), STOP)
    never = chat.of(start, call_delta("1}", index=0), STOP)
    assert late.called == never.called == BOTH[:1]
    assert late.calls[0]["id"] == "late"
    assert re.fullmatch(r"call_\w{24}", never.calls[0]["id"])


@pytest.mark.parametrize(("call_id", "name"), [("", ""), ("x", "a"), ("x", "")])
def test_23_continuations_with_an_empty_or_repeated_id_and_name(chat, call_id, name):
    rest = [call_delta(piece, name, index=0, id=call_id) for piece in ('{"n":', '{"m":1}', "}", "")]
    got = chat.of(call_delta("", "a", index=0, id="x"), *rest, STOP)
    assert (got.called, got.calls[0]["id"]) == ([("a", {"n": {"m": 1}})], "x")


def test_24_tool_indexes_count_only_calls(chat):
    turn = Turn(("Let me see.",), ("Hm.",), tuple(Call(*call) for call in BOTH))
    assert chat.of(*anthropic.stream(turn), model="anthropic").called == BOTH


def test_25_the_placeholder_is_sent_only_when_no_fragment_comes(chat):
    calls = [("a", {"n": 1}), ("b", {})]
    assert chat.of(*anthropic.stream(Turn(calls=[Call(*call) for call in calls])), model="anthropic").called == calls
    relayed = (
        call_delta("{}", "a", index=0, id="x"),
        call_delta('{"n":1}', index=0),
        call_delta("", "b", index=1, id="y"),
    )
    assert chat.of(*relayed, STOP).called == calls


def test_25_a_call_with_no_arguments_is_whole_before_the_next_opens(chat):
    got = chat.of(call_delta("", "a", index=0, id="x"), call_delta('{"n":2}', "b", index=1, id="y"), STOP)
    indexes = [call["index"] for piece in got.chunks[1:-3] for call in piece["choices"][0]["delta"]["tool_calls"]]
    assert (got.called, indexes) == ([("a", {}), BOTH[1]], [0, 0, 1, 1])


def test_26_a_tool_call_that_ends_with_stop_reports_tool_calls(chat):
    assert chat.of(call_delta("{}", "a", id="x"), STOP, DONE).finish_reason == "tool_calls"
    assert chat.of(call_delta('{"n', "a", id="x"), sse(chunk(finish_reason="length"))).finish_reason == "length"


@pytest.mark.parametrize("model", ["mistral", "devstral"])
def test_27_ids_are_mapped_alike_in_call_and_result(chat, model):
    _, asked, result = chat.sent(model, tool_turn("call_49c89af0"))["messages"]
    assert re.fullmatch(r"[a-zA-Z0-9]{9}", result["tool_call_id"])
    assert asked["tool_calls"][0]["id"] == result["tool_call_id"]
    assert chat.sent(model, tool_turn("abcDEF123"))["messages"][2]["tool_call_id"] == "abcDEF123"


def test_27_for_anthropic_too(chat, upstream):
    upstream.script = play(Turn(("Fine.",)))
    assert chat.post("anthropic", tool_turn("functions.weather:0"), tools=TOOLS).status_code == 200


@pytest.mark.parametrize("kind", ["gemini", "ollama"])
def test_one_call_at_a_time_holds_where_the_protocol_has_no_such_option(chat, upstream, kind):
    upstream.script = play(Turn(calls=[Call(*call) for call in BOTH]))
    assert chat.stream(kind, tools=TOOLS, parallel_tool_calls=False).called == BOTH[:1]
