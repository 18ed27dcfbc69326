"""/v1/chat/completions through the official SDK."""

import base64

import openai
import pytest

from tests.harness.provider import chunk, error_reply, json_reply, openai_answer, raw_stream, sse
from tests.harness.stack import sse_data

HELLO = [{"role": "user", "content": "Hello"}]
WEATHER = {"type": "function", "function": {"name": "weather", "parameters": {"type": "object"}, "strict": True}}


def test_a_whole_answer(stack, provider):
    reply = stack.openai().chat.completions.with_raw_response.create(model="fast", messages=HELLO)
    answer = reply.parse()
    assert (answer.model, answer.choices[0].message.content) == ("fast", "Hello there!")
    assert answer.choices[0].finish_reason == "stop"
    assert (answer.usage.prompt_tokens, answer.usage.completion_tokens, answer.usage.total_tokens) == (10, 3, 13)
    assert reply.headers["x-natterjack-route"] == "acme/model-a"
    assert provider.seen[0].body == {"model": "model-a", "messages": HELLO}
    assert provider.seen[0].headers["Authorization"] == "Bearer acme-secret-key"


@pytest.mark.parametrize("include_usage", [False, True])
def test_a_stream_has_usage_only_when_asked(stack, include_usage):
    body = {"model": "fast", "messages": HELLO, "stream": True, "stream_options": {"include_usage": include_usage}}
    *chunks, done = sse_data(stack.new_client().post("/v1/chat/completions", json=body).text)
    assert done == "[DONE]"
    if include_usage:
        last = chunks.pop()
        assert (last["choices"], last["usage"]["total_tokens"]) == ([], 13)
    assert [c["choices"][0]["delta"] for c in chunks] == [
        {"role": "assistant", "content": ""},
        {"content": "Hello"},
        {"content": " there"},
        {"content": "!"},
        {},
    ]
    assert [c["choices"][0]["finish_reason"] for c in chunks] == [None] * 4 + ["stop"]
    assert [c.get("usage", "absent") for c in chunks] == [None if include_usage else "absent"] * 5
    assert len({c["id"] for c in chunks}) == 1


def test_reasoning_is_kept_apart(stack, provider):
    provider.script = openai_answer(["Four."], reasoning=["2+2", "=4"])
    client = stack.openai()
    whole = client.chat.completions.create(model="fast", messages=HELLO).choices[0].message
    with client.chat.completions.stream(model="fast", messages=HELLO) as stream:
        streamed = stream.get_final_completion().choices[0].message
    for message in (whole, streamed):
        assert (message.reasoning_content, message.content) == ("2+2=4", "Four.")


def test_a_tool_call_and_its_result(stack, provider):
    call = {"index": 0, "id": "call_1", "type": "function", "function": {"name": "weather", "arguments": '{"city":'}}
    provider.script = raw_stream(
        sse(chunk({"tool_calls": [call]})),
        sse(chunk({"tool_calls": [{"index": 0, "function": {"arguments": '"Bern"}'}}]})),
        sse(chunk(finish_reason="tool_calls")),
        sse("[DONE]"),
    )
    client = stack.openai()
    with client.chat.completions.stream(
        model="fast", messages=HELLO, tools=[WEATHER], tool_choice="required"
    ) as stream:
        choice = stream.get_final_completion().choices[0]
    assert choice.finish_reason == "tool_calls"
    assert choice.message.tool_calls[0].function.parsed_arguments == {"city": "Bern"}
    assert (provider.seen[0].body["tools"], provider.seen[0].body["tool_choice"]) == ([WEATHER], "required")

    provider.script = openai_answer()
    result = {"role": "tool", "tool_call_id": "call_1", "content": "Sunny"}
    client.chat.completions.create(model="fast", messages=[*HELLO, choice.message, result])
    asked = {"id": "call_1", "type": "function", "function": {"name": "weather", "arguments": '{"city":"Bern"}'}}
    assert provider.seen[1].body["messages"][1:] == [
        {"role": "assistant", "content": None, "tool_calls": [asked]},
        result,
    ]


def test_images_formats_and_unknown_parameters_reach_the_provider_unchanged(stack, provider):
    picture = {"url": f"data:image/png;base64,{base64.b64encode(b'picture').decode()}", "detail": "low"}
    content = [
        {"type": "text", "text": "What is this?", "cache_control": {"type": "ephemeral"}},
        {"type": "image_url", "image_url": picture},
    ]
    body = {
        "messages": [{"role": "user", "content": content, "name": "ada", "weight": 1}],
        "response_format": {"type": "json_schema", "json_schema": {"name": "a", "schema": {"type": "object"}}},
        "reasoning_effort": "low",
        "max_tokens": 50,
        "frequency_penalty": 0.5,
        "vendor_option": {"nested": [1, 2.5, None, "ü"], "big": 2**63},
    }
    stack.new_client().post("/v1/chat/completions", json=body | {"model": "fast"}).raise_for_status()
    assert provider.seen[0].body == body | {"model": "model-a"}


def test_logprobs_come_back(stack, provider):
    logprobs = {"content": [{"token": "Hi", "logprob": -0.25, "bytes": [72, 105], "top_logprobs": []}]}
    choice = {"message": {"role": "assistant", "content": "Hi"}, "finish_reason": "stop", "logprobs": logprobs}
    provider.script = json_reply({"choices": [choice]})
    answer = stack.openai().chat.completions.create(model="fast", messages=HELLO, logprobs=True)
    assert answer.choices[0].logprobs.content[0].logprob == -0.25


def test_twenty_megabytes_go_both_ways(stack, provider):
    prompt, text = "question ü " * 1_750_000, "answer → " * 1_900_000
    provider.script = openai_answer([text])
    answer = stack.openai().chat.completions.create(model="fast", messages=[{"role": "user", "content": prompt}])
    assert len(prompt.encode()) > 20_000_000
    assert (provider.seen[0].body["messages"][0]["content"] == prompt) is True
    assert (answer.choices[0].message.content == text) is True


def test_a_stream_that_just_stops_is_an_error(stack, provider):
    provider.script = raw_stream(sse(chunk({"content": "Half"})))
    received = []
    with pytest.raises(openai.APIError, match="before the end"):
        for piece in stack.openai().chat.completions.create(model="fast", messages=HELLO, stream=True):
            received.append(piece.choices[0].delta.content)
    assert "".join(received) == "Half"


def test_a_failure_before_any_output_is_an_http_error_even_for_a_stream(stack, provider):
    provider.script = error_reply(400, "That is too long.")
    with pytest.raises(openai.BadRequestError, match="That is too long"):
        stack.openai().chat.completions.create(model="fast", messages=HELLO, stream=True)


def test_models_are_listed(stack):
    client = stack.openai()
    assert [model.id for model in client.models.list()][:2] == ["fast", "dear"]
    assert client.models.retrieve("dear").owned_by == "plain"
