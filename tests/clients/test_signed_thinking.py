"""Each client API over an Anthropic provider, which wants its thinking back unchanged."""

import base64
import json

import pytest

from tests.clients.support import CITY, HELLO, anthropic_client, openai_client
from tests.harness.provider import json_reply, raw_stream

BLOCKS = [
    {"type": "thinking", "thinking": "Ask the tool.", "signature": "c2ln"},
    {"type": "redacted_thinking", "data": "aGlkZGVu"},
    {"type": "thinking", "thinking": "", "signature": "YmFyZQ=="},
    {"type": "tool_use", "id": "toolu_1", "name": "weather", "input": {"city": "Oslo"}},
]
USAGE = {"input_tokens": 5, "cache_read_input_tokens": 70, "cache_creation_input_tokens": 25, "output_tokens": 9}
CACHED = {"cache_control": {"type": "ephemeral"}}


def events_of(message):
    yield {"type": "message_start", "message": message | {"content": [], "stop_reason": None}}
    for index, block in enumerate(BLOCKS):
        start, deltas = block, []
        if block["type"] == "thinking":
            start = {"type": "thinking", "thinking": "", "signature": ""}
            deltas = [{"type": f"{name}_delta", name: block[name]} for name in ("thinking", "signature") if block[name]]
        elif block["type"] == "tool_use":
            start = block | {"input": {}}
            deltas = [{"type": "input_json_delta", "partial_json": json.dumps(block["input"])}]
        yield {"type": "content_block_start", "index": index, "content_block": start}
        yield from ({"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas)
        yield {"type": "content_block_stop", "index": index}
    yield {"type": "message_delta", "delta": {"stop_reason": "tool_use"}, "usage": USAGE}
    yield {"type": "message_stop"}


@pytest.fixture
def claude(gateway, acme):
    async def script(exchange):
        message = {"id": "m", "type": "message", "role": "assistant", "model": "m", "usage": USAGE}
        if not exchange.body.get("stream"):
            return await json_reply(message | {"content": BLOCKS, "stop_reason": "tool_use"})(exchange)
        frames = (f"event: {event['type']}\ndata: {json.dumps(event)}\n\n" for event in events_of(message))
        return await raw_stream("".join(frames).encode())(exchange)

    acme.script = script
    return acme


def test_messages(gateway, claude):
    messages = anthropic_client(gateway).messages
    options = {"model": "claude", "max_tokens": 4000, "tools": [{"name": "weather", "input_schema": CITY}]}
    with messages.stream(messages=HELLO, **options) as stream:
        first = stream.get_final_message()
    result = {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "toolu_1", "content": "Cold"}]}
    second = messages.create(messages=[*HELLO, {"role": "assistant", "content": first.content}, result], **options)
    assert claude.seen[1].body["messages"][1]["content"] == BLOCKS
    for message in (first, second):
        assert [block.to_dict() for block in message.content] == BLOCKS
        assert {name: getattr(message.usage, name) for name in USAGE} == USAGE


def test_responses(gateway, claude):
    responses = openai_client(gateway).responses
    options = {"model": "claude", "tools": [{"type": "function", "name": "weather", "parameters": CITY}]}
    with responses.stream(input=HELLO, **options) as stream:
        first = stream.get_final_response()
    result = {"type": "function_call_output", "call_id": "toolu_1", "output": "Cold"}
    responses.create(input=[*HELLO, *first.output, result], **options)
    assert claude.seen[1].body["messages"][1]["content"] == BLOCKS
    assert (first.usage.input_tokens, first.usage.input_tokens_details.cached_tokens) == (100, 70)


def test_chat_completions_with_litellms_thinking(gateway, claude):
    completions = gateway.openai().chat.completions
    thinking = {"thinking": {"type": "enabled", "budget_tokens": 2000}}
    tools = [{"type": "function", "function": {"name": "weather", "parameters": CITY, "strict": True}}]
    options = {"model": "claude", "max_tokens": 4000, "tools": tools, "extra_body": thinking}
    with completions.stream(messages=HELLO, **options) as stream:
        first = stream.get_final_completion().choices[0].message
    completions.create(
        messages=[*HELLO, first, {"role": "tool", "tool_call_id": "toolu_1", "content": "Cold"}], **options
    )
    assert claude.seen[1].body["messages"][1]["content"] == BLOCKS
    assert claude.seen[1].body["thinking"]["type"] in ("enabled", "adaptive")


def coding_agent_turn(model):
    """The shape of what Claude Code sends."""
    result = {"type": "tool_result", "tool_use_id": "toolu_1", "is_error": True, "content": "No such city"}
    return {
        "model": model,
        "max_tokens": 32000,
        "stream": True,
        "temperature": 1,
        "system": [{"type": "text", "text": "You write code."}, {"type": "text", "text": "Be brief.", **CACHED}],
        "messages": [
            {"role": "user", "content": [{"type": "text", "text": "Hello"}]},
            {"role": "assistant", "content": BLOCKS},
            {"role": "user", "content": [result | CACHED, {"type": "text", "text": "Try again."}]},
        ],
        "tools": [{"name": "weather", "description": "Today's", "input_schema": CITY, "eager_input_streaming": True}],
        "metadata": {"user_id": "someone"},
        "thinking": {"type": "adaptive", "display": "summarized"},
        "output_config": {"effort": "high"},
        "context_management": {"edits": [{"type": "clear_thinking_20251015", "keep": "all"}]},
    }


def post_as_coding_agent(user, body):
    headers = {"anthropic-version": "2023-06-01", "anthropic-beta": "one-2025-01-01,two-2025-01-01"}
    reply = user.post("/v1/messages?beta=true", json=body, headers=headers)
    assert "event: message_stop" in reply.text


def test_a_coding_agents_turn_reaches_anthropic_as_it_was(user, claude):
    body = coding_agent_turn("claude")
    post_as_coding_agent(user, body)
    [sent] = claude.seen
    for name in ("system", "tools", "metadata", "thinking", "output_config", "context_management"):
        assert sent.body[name] == body[name]
    result, text = sent.body["messages"][2]["content"]
    assert (result["is_error"], result["cache_control"], text["text"]) == (True, {"type": "ephemeral"}, "Try again.")
    assert sent.headers["anthropic-beta"] == "one-2025-01-01,two-2025-01-01"
    assert "anthropic_beta" not in sent.body


def test_a_coding_agents_turn_reaches_openai_without_anthropics_hints(user, acme):
    post_as_coding_agent(user, coding_agent_turn("fast"))
    for hint in (b"cache_control", b"context_management", b"anthropic_beta", b"eager_input_streaming", b"adaptive"):
        assert hint not in acme.seen[0].raw


def test_a_pdf_reaches_a_model_that_reads_it(gateway, claude):
    data = base64.b64encode(b"%PDF-1.4 toads").decode()
    source = {"type": "base64", "media_type": "application/pdf", "data": data}
    document = [{"role": "user", "content": [{"type": "document", "source": source}]}]
    anthropic_client(gateway).messages.create(model="claude", max_tokens=99, messages=document)
    file = {"type": "input_file", "filename": "a.pdf", "file_data": f"data:application/pdf;base64,{data}"}
    openai_client(gateway).responses.create(model="claude", input=[{"role": "user", "content": [file]}])
    assert [sent.body["messages"][0]["content"][0]["source"] for sent in claude.seen] == [source, source]
