"""Quirks of framing, usage and a stream's end. Number 3 is about our own streams, and is in tests/clients."""

import pytest

from tests.harness.protocols import PROTOCOLS, Turn, anthropic, ollama
from tests.harness.protocols.turn import encode
from tests.harness.provider import chunk, sse
from tests.providers.support import DONE, STOP, said

USAGE = {"prompt_tokens": 11, "completion_tokens": 5, "total_tokens": 16}


def test_01_comment_lines_are_ignored(chat):
    got = chat.of(b": OPENROUTER PROCESSING\n\n", *said("Hi"), b": more\n", STOP, DONE)
    assert got.text == "Hi"
    assert "OPENROUTER" not in str(got.chunks)


def test_02_a_keep_alive_dressed_as_data_is_skipped(chat):
    assert chat.of(b"data: : keepalive\n\n", *said("a"), b"data:\n\n", *said("b"), STOP, DONE).text == "ab"


@pytest.mark.parametrize("ending", [b"\r\n", b"\r"])
def test_04_any_line_end_is_read_and_lf_is_sent(chat, ending):
    assert chat.of(*(piece.replace(b"\n", ending) for piece in [*said("a", "b"), STOP, DONE])).text == "ab"
    assert b"\r" not in chat.post(stream=True).content


def test_05_crlf_split_between_reads_is_one_line_end(chat):
    assert chat.of(b'data: {"choices":\r', b'\ndata: [{"delta":{"content":"a"}}]}\r\n\r', b"\n", STOP).text == "a"


def test_06_a_character_split_between_reads_is_whole(chat):
    event = b"data: %b\n\n" % encode(chunk({"content": "蛙🐸"}))
    cut = event.index("🐸".encode())
    assert chat.of(event[: cut - 1], event[cut - 1 : cut + 2], event[cut + 2 :], STOP).text == "蛙🐸"


def test_07_unicode_line_separators_end_no_line(chat):
    text = "a\u2028b\u2029c\x85d"
    assert chat.of(b"data: %b\n\n" % encode(chunk({"content": text})), STOP).text == text


def test_08_a_line_longer_than_a_nats_message_arrives(chat):
    image = {"type": "image_url", "image_url": {"url": "data:image/png;base64," + "A" * 3_000_000}}
    got = chat.of(sse(chunk({"images": [image]})), STOP, DONE)
    assert (got.chunks[1]["choices"][0]["delta"]["images"] == [{"index": 0} | image]) is True


def test_09_a_usage_chunk_has_no_choices(chat):
    assert chat.of(*said("a"), STOP, sse(chunk(choices=[], usage=USAGE)), DONE).tokens == (11, 5)


def test_10_azures_filter_chunks_are_tolerated(chat):
    first = sse({"id": "", "model": "", "choices": [], "prompt_filter_results": [{"prompt_index": 0}]})
    later = sse({"id": "", "choices": [{"index": 0, "finish_reason": None, "content_filter_results": {}}]})
    got = chat.of(first, *said("a"), later, *said("b"), STOP, later, DONE, model="azure")
    assert (got.text, got.finish_reason) == ("ab", "stop")
    assert len({piece["id"] for piece in got.chunks[:-1]} - {""}) == 1


def test_11_usage_after_the_finish_reason_is_the_bill(chat):
    got = chat.of(*said("a"), STOP, b": wait\n\n", sse(chunk(usage=USAGE)), DONE)
    assert got.usage == USAGE


def test_12_one_chunk_may_hold_all_and_missing_usage_is_estimated(chat):
    got = chat.of(sse(chunk({"content": "all"}, "length", usage=USAGE)), DONE)
    assert (got.text, got.finish_reason, got.usage) == ("all", "length", USAGE)
    for nothing in ({}, {"usage": dict.fromkeys(USAGE, 0)}):
        got = chat.of(sse(chunk({"content": "one two three"}, "stop", **nothing)), DONE)
        assert (got.tokens, got.usage["estimated"]) == ((8, 3), True)


def test_13_the_first_delta_carries_the_role(chat):
    for start in ([], [sse(chunk({"role": "assistant", "content": ""}))]):
        assert chat.of(*start, *said("a"), STOP).chunks[0]["choices"][0]["delta"]["role"] == "assistant"


def test_14_a_finish_reason_is_optional_going_in_and_certain_going_out(chat):
    bare = sse({"choices": [{"delta": {"content": "a"}}]})
    assert chat.of(bare, DONE).finish_reason == "stop"
    assert chat.of(bare, sse(chunk(finish_reason="length")), sse(chunk()), DONE).finish_reason == "length"


def test_15_anthropics_usage_is_cumulative(chat):
    first, last = {"input_tokens": 9, "output_tokens": 1}, {"input_tokens": 9, "output_tokens": 15}
    got = chat.of(*anthropic.events([anthropic.text_block("a")], "end_turn", first, last), model="anthropic")
    assert got.usage == {"prompt_tokens": 9, "completion_tokens": 15, "total_tokens": 24}


def test_16_the_final_split_of_cached_tokens_wins(chat):
    first = {"input_tokens": 8834, "output_tokens": 1}
    last = {"input_tokens": 18, "cache_read_input_tokens": 8831, "cache_creation_input_tokens": 1, "output_tokens": 4}
    got = chat.of(*anthropic.events([anthropic.text_block("a")], "end_turn", first, last), model="anthropic")
    assert (got.tokens, got.usage["prompt_tokens_details"]["cached_tokens"]) == ((8850, 4), 8831)


def test_17_anthropics_error_inside_a_200_fails_the_turn_with_its_type(chat, upstream):
    error = anthropic.event("error", error={"type": "overloaded_error", "message": "Overloaded"})
    got = chat.of(*anthropic.stream(Turn(("Half",)))[:4], error, model="anthropic")
    assert (got.text, got.error["code"], len(upstream.seen)) == ("Half", "overloaded_error", 1)


@pytest.mark.parametrize(
    ("model", "pieces"),
    [
        ("openai", [*said("Half"), sse({"error": {"message": "boom"}}), DONE]),
        ("openai", [said("Half")[0] + sse({"object": "error", "message": "boom"}) + DONE]),
        ("openrouter", [*said("Half"), sse(chunk({"content": ""}, "error", error={"code": 502, "message": "boom"}))]),
        ("ollama", [ollama.stream(Turn(("Half",)))[0], b'{"error": "boom"}\n']),
        ("gemini", [PROTOCOLS["gemini"].stream(Turn(("Half",)))[0], sse({"error": {"code": 503, "message": "boom"}})]),
    ],
)
def test_18_an_error_inside_a_200_is_an_error(chat, model, pieces):
    got = chat.of(*pieces, model=model)
    assert got.text == "Half"
    assert "boom" in got.error["message"]


@pytest.mark.parametrize("reason", ["error", "insufficient_system_resource"])
def test_18_so_is_a_finish_reason_that_says_so(chat, reason):
    assert reason in chat.of(*said("Half"), sse(chunk(finish_reason=reason)), DONE).error["message"]


@pytest.mark.parametrize("kind", PROTOCOLS)
def test_19_a_stream_that_just_stops_is_an_error(chat, kind):
    pieces = PROTOCOLS[kind].stream(Turn(("Half", "rest")))
    got = chat.of(*pieces[: next(n for n, piece in enumerate(pieces) if b"rest" in piece)], model=kind)
    assert got.text == "Half"
    assert "before the end" in got.error["message"]


def test_19_one_that_lacks_only_done_is_whole(chat):
    assert chat.of(*said("All"), STOP.rstrip()).finish_reason == "stop"
