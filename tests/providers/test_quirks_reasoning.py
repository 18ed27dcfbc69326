"""Quirks of reasoning and of requests. Number 36 is about the Responses API, and is in tests/clients."""

import pytest

from tests.harness.protocols import Call, Turn, anthropic, ollama, play
from tests.harness.protocols.turn import SIGNATURE
from tests.harness.provider import chunk, json_reply, openai_answer, sse
from tests.providers.support import HELLO, STOP, TOOLS, call_delta, said, tool_turn

FINE = Turn(("Fine.",))


@pytest.mark.parametrize("names", [["reasoning_content"], ["reasoning"], ["reasoning", "reasoning_content"]])
def test_28_reasoning_under_any_name_comes_once(chat, names):
    got = chat.of(sse(chunk(dict.fromkeys(names, "Hm."))), *said("Yes"), STOP)
    assert (got.reasoning, got.text) == ("Hm.", "Yes")


def test_28_ollamas_too(chat):
    assert chat.of(*ollama.stream(Turn(("Yes",), ("Hm.",))), model="ollama").reasoning == "Hm."


@pytest.mark.parametrize(
    ("pieces", "reasoning", "text"),
    [
        (["<", "thinking", ">", "a < b", "</", "thinking", ">", "Yes"], "a < b", "Yes"),
        (["\n<think>Hm.</thi", "nk>\n\n", "Yes"], "Hm.", "Yes"),
        (["<", "thi"], "", "<thi"),
        (["<think>Hm.</th"], "Hm.</th", ""),
        ([" <", "b>bold"], "", " <b>bold"),
    ],
)
def test_29_think_tags_split_across_chunks(chat, pieces, reasoning, text):
    for got in (chat.of(*said(*pieces), STOP), chat.of(*ollama.stream(Turn(pieces)), model="ollama")):
        assert (got.reasoning, got.text) == (reasoning, text)


def test_30_an_orphan_closing_tag_goes_and_a_tag_in_mid_answer_stays(chat):
    got = chat.of(*said("</think>", "Write ", "<think>", "x</think>"), STOP)
    assert (got.reasoning, got.text) == ("", "Write <think>x</think>")


def test_31_content_that_is_a_list(chat):
    thinking = [{"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}]}]
    got = chat.of(*said("", thinking, [{"type": "text", "text": "Y"}], "es"), STOP, model="mistral")
    assert (got.reasoning, got.text) == ("Hm.", "Yes")


def test_32_signed_and_redacted_blocks_go_back_unchanged_and_in_order(chat, upstream):
    redacted = {"type": "redacted_thinking", "data": "opaque"}
    blocks = [anthropic.thinking_block("A", " b"), (redacted, []), anthropic.thinking_block("C")]
    got = chat.of(*anthropic.events([*blocks, anthropic.tool_block(0, Call("weather", {}))]), model="anthropic")
    upstream.script = play(FINE)
    replayed = chat.sent("anthropic", tool_turn(thinking_blocks=got.blocks))["messages"][1]["content"]
    first, last = ({"type": "thinking", "thinking": text, "signature": SIGNATURE} for text in ("A b", "C"))
    assert replayed[:3] == [first, redacted, last]


def test_33_a_signature_alone_is_passed_on_and_unsigned_thinking_is_not_replayed(chat, upstream):
    got = chat.of(*anthropic.events([anthropic.thinking_block(), anthropic.text_block("a")]), model="anthropic")
    assert [(block["thinking"], block["signature"]) for block in got.blocks] == [("", SIGNATURE)]
    upstream.script = play(FINE)
    replayed = chat.sent("anthropic", tool_turn(reasoning_content="Hm."))["messages"][1]["content"]
    assert [block["type"] for block in replayed] == ["tool_use"]


@pytest.mark.parametrize("apart", [False, True])
def test_34_a_thought_signature_stays_with_its_call(chat, upstream, apart):
    signed = {"extra_content": {"google": {"thought_signature": SIGNATURE}}}
    pieces = [call_delta("{}", "a", id="call_1"), call_delta(**signed)]
    got = chat.of(*(pieces if apart else [call_delta("{}", "a", id="call_1", **signed)]), STOP)
    upstream.script = play(FINE)
    history = tool_turn(tool_calls=got.calls)
    assert chat.sent("openai", history)["messages"][1]["tool_calls"][0]["extra_content"] == signed["extra_content"]
    assert chat.sent("gemini", history)["contents"][1]["parts"][0]["thoughtSignature"] == SIGNATURE
    assert "extra_content" not in chat.sent("mistral", history)["messages"][1]["tool_calls"][0]


def test_35_deepseek_gets_its_reasoning_back_even_when_there_was_none(chat):
    assert chat.sent("deepseek", tool_turn(reasoning_content="Hm."))["messages"][1]["reasoning_content"] == "Hm."
    assert chat.sent("deepseek", tool_turn())["messages"][1]["reasoning_content"] == ""
    assert "reasoning_content" not in chat.sent("gpt", tool_turn(reasoning_content="Hm."))["messages"][1]


@pytest.mark.parametrize("given", [["max_tokens"], ["max_completion_tokens"], ["max_tokens", "max_completion_tokens"]])
def test_37_exactly_one_token_limit_is_sent(chat, given):
    new, old = "max_completion_tokens", "max_tokens"
    for model, name in {"gpt": new, "gpt-5": new, "azure": new, "mistral": old, "openai": old}.items():
        body = chat.sent(model, **dict.fromkeys(given, 50))
        assert {key: value for key, value in body.items() if key.startswith("max_")} == {name: 50}


@pytest.mark.parametrize("kind", ["openai", "anthropic", "gemini", "ollama"])
def test_38_calls_are_translated_when_content_is_null(chat, upstream, kind):
    upstream.script = play(FINE)
    body = chat.sent(kind, tool_turn(), tools=TOOLS)
    assert "Bern" in str((body.get("messages") or body["contents"])[1])


@pytest.mark.parametrize("kind", ["mistral", "anthropic", "gemini", "ollama"])
@pytest.mark.parametrize("empty", ["", None, [{"type": "text", "text": ""}]])
def test_39_an_empty_assistant_turn_is_left_out(chat, upstream, kind, empty):
    upstream.script = play(FINE)
    body = chat.sent(kind, [*HELLO, {"role": "assistant", "content": empty}, *HELLO])
    assert {message["role"] for message in body.get("messages") or body["contents"]} == {"user"}


def test_40_unset_options_are_left_out(chat, upstream):
    assert chat.sent(temperature=None, logit_bias=None, tools=None) == {"model": "model-a", "messages": HELLO}
    upstream.script = json_reply({"data": [{"index": 0, "embedding": [1.0]}]})
    body = {"model": "embed-openai", "input": "a", "encoding_format": None, "dimensions": None, "user": None}
    chat.client.post("/v1/embeddings", json=body).raise_for_status()
    assert upstream.seen[-1].body == {"model": "embedder", "input": ["a"]}


def test_openrouters_signed_reasoning_goes_back_whole(chat, upstream):
    item = {"type": "reasoning.text", "format": "anthropic-claude-v1", "index": 0}
    sealed = {"type": "reasoning.encrypted", "data": "opaque", "id": "call_1", "format": "google-gemini-v1"}
    deltas = [{"reasoning": "Hm.", "reasoning_details": [item | {"text": "Hm."}]}]
    deltas += [{"reasoning_details": [item | {"signature": SIGNATURE}]}, {"reasoning_details": [sealed]}]
    got = chat.of(*(sse(chunk(delta)) for delta in deltas), STOP, model="openrouter")
    assert got.reasoning == "Hm."
    upstream.script = play(FINE)
    history = tool_turn(thinking_blocks=got.blocks)
    replayed = chat.sent("openrouter", history)["messages"][1]["reasoning_details"]
    assert replayed == [item | {"signature": SIGNATURE, "text": "Hm."}, sealed]
    assert [block["type"] for block in chat.sent("anthropic", history)["messages"][1]["content"]] == ["tool_use"]


def test_mistrals_thinking_goes_back_as_a_part(chat, upstream):
    thinking = {"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}], "signature": SIGNATURE}
    got = chat.of(*said([thinking]), STOP, model="mistral")
    upstream.script = openai_answer()
    assert chat.sent("mistral", tool_turn(thinking_blocks=got.blocks))["messages"][1]["content"] == [thinking]


def test_geminis_signature_on_a_text_answer_goes_back_only_to_gemini(chat, upstream):
    upstream.script = play(Turn(("Yes",), ("Hm.",)))
    history = [*HELLO, chat.post("gemini").json()["choices"][0]["message"], *HELLO]
    parts = [{"text": "Hm.", "thought": True}, {"text": "Yes", "thoughtSignature": SIGNATURE}]
    assert chat.sent("gemini", history)["contents"][1]["parts"] == parts
    assert chat.sent("anthropic", history)["messages"][1]["content"] == [{"type": "text", "text": "Yes"}]
