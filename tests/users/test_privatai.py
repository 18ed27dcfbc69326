import re

from tests.harness.accounts import Account
from tests.harness.processes import wait_until
from tests.harness.provider import json_reply, openai_answer
from tests.harness.stack import sse_data

PATH = "/api/v1/chat/completions"
QUESTION = [{"role": "user", "content": "Where do toads live?"}]


def test_a_conversation_needs_no_model_and_shows_in_the_users_usage(stack, provider):
    client, turns = Account(stack).client, [*QUESTION, {"role": "assistant", "content": "In dunes."}, *QUESTION]
    assert client.post(PATH, json={"messages": turns}).json()["choices"][0]["message"]["content"] == "Hello there!"
    assert provider.seen[0].body["messages"] == turns
    usage = wait_until(lambda: (found := client.get("/api/v1/usage").json())["requests"] and found)
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d", usage.pop("last_used"))
    assert usage == {"tokens_used": 13, "prompt_tokens": 10, "completion_tokens": 3, "requests": 1}


def test_a_stream_has_thinking_and_ends_with_usage(stack, provider):
    provider.script = openai_answer(reasoning=("Hmm",))
    chunks = sse_data(stack.new_client().post(PATH, json={"messages": QUESTION, "stream": True}).text)
    assert {"thinking": "Hmm"} in [chunk["choices"][0]["delta"] for chunk in chunks]
    assert (chunks[-1]["choices"][0]["finish_reason"], chunks[-1]["usage"]["total_tokens"]) == ("stop", 14)


def test_a_tool_call_comes_back(stack, provider):
    call = {"id": "c1", "type": "function", "function": {"name": "find", "arguments": '{"what": "toad"}'}}
    choice = {"index": 0, "message": {"role": "assistant", "tool_calls": [call]}, "finish_reason": "tool_calls"}
    provider.script = json_reply({"choices": [choice], "usage": {"prompt_tokens": 1, "completion_tokens": 1}})
    tools = [{"type": "function", "function": {"name": "find", "parameters": {"type": "object"}}}]
    body = {"messages": QUESTION, "tools": tools, "tool_choice": "auto", "stream": False}
    assert stack.new_client().post(PATH, json=body).json()["choices"][0]["message"]["tool_calls"] == [call]
    assert provider.seen[0].body["tools"] == tools
