import re

from tests.harness.processes import wait_until
from tests.harness.provider import openai_answer
from tests.harness.stack import sse_data

QUESTION = {"messages": [{"role": "user", "content": "What is machine learning?"}]}


def test_the_model_is_optional_and_the_default_is_one_json_reply(stack, provider):
    provider.script = openai_answer(["Paris."], reasoning=["Let me think."])
    reply = stack.new_client().post("/api/v1/chat/completions", json=QUESTION).json()
    message = reply["choices"][0]["message"]
    assert (reply["model"], message["content"], message["thinking"]) == ("fast", "Paris.", "Let me think.")


def test_the_stream_has_thinking_usage_in_its_last_chunk_and_no_done(stack, provider):
    provider.script = openai_answer(["Paris", "."], reasoning=["Hm"])
    chunks = sse_data(stack.new_client().post("/api/v1/chat/completions", json=QUESTION | {"stream": True}).text)
    deltas = [chunk["choices"][0]["delta"] for chunk in chunks]
    assert deltas[1:] == [{"thinking": "Hm"}, {"content": "Paris"}, {"content": "."}, {}]
    assert chunks[-1]["choices"][0]["finish_reason"] == "stop"
    assert chunks[-1]["usage"] == {"prompt_tokens": 10, "completion_tokens": 3, "total_tokens": 13}


def test_usage_is_the_keys_own(stack):
    client, other = stack.new_client(), stack.new_client()
    for stream in (False, True):
        client.post("/api/v1/chat/completions", json=QUESTION | {"stream": stream})
    wait_until(lambda: client.get("/api/v1/usage").json()["requests"] == 2)
    usage = client.get("/api/v1/usage").json()
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d", usage.pop("last_used"))
    assert usage == {"tokens_used": 26, "prompt_tokens": 20, "completion_tokens": 6, "requests": 2}
    assert other.get("/api/v1/usage").json() == dict.fromkeys(usage, 0) | {"last_used": None}


def test_models_have_the_fields_of_privatai_and_of_erni(stack):
    first = stack.new_client().get("/api/v1/models").json()["data"][0]
    expected = {"id": "fast", "object": "model", "owned_by": "acme", "permission": [], "root": "fast", "parent": None}
    assert first.items() >= expected.items()
    assert isinstance(first["created"], int)
