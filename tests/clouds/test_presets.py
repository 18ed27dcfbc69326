"""Presets, against stand-ins that refuse what their services refuse, and against llama.cpp's real server."""

import json
import subprocess
import sys

import msgspec
import pytest

from natterjack_chat.providers.local import starter_weights
from natterjack_chat.providers.openai.model_list import AnyModelList, models_in
from tests.clouds.presets import SERVICES, serve
from tests.harness.processes import clean_environment, wait_until
from tests.harness.provider import chunk, sse
from tests.harness.stack import sse_data
from tests.providers.support import HELLO, PNG, tool_turn

SCHEMA = {"type": "object", "properties": {"city": {"type": "string"}}}
FUNCTIONS = [{"name": name, "description": "", "parameters": SCHEMA} for name in ("weather", "time")]
TOOLS = [{"type": "function", "function": function} for function in FUNCTIONS]
NAMED = {"type": "function", "function": {"name": "time"}}
CACHED = {"type": "text", "text": "Be brief.", "cache_control": {"type": "ephemeral"}}
each_preset = pytest.mark.parametrize("preset", SERVICES)


@pytest.fixture
def chat(chat):
    chat.upstream.script = serve
    return chat


def model_at(preset):
    return f"{preset}/{SERVICES[preset].model}"


@each_preset
def test_a_stream_gives_reasoning_text_and_the_services_own_usage(chat, preset):
    history = [{"role": "developer", "content": [CACHED]}, *tool_turn(reasoning_content="Look it up.")]
    options = {"temperature": 0.2, "reasoning_effort": "medium", "parallel_tool_calls": False, "tool_choice": NAMED}
    got = chat.stream(model_at(preset), history, tools=TOOLS, store=False, user="ann", max_tokens=8000, **options)
    assert (got.reasoning, got.text, got.finish_reason) == ("Hm.", "Hello", "stop")
    assert got.tokens == (1000, 100) and not got.usage.get("estimated")


@each_preset
def test_a_long_whole_answer_in_json_with_no_thinking(chat, preset):
    options = {"max_completion_tokens": 8000, "response_format": {"type": "json_object"}}
    reply = chat.post(model_at(preset), HELLO * 2, **options)
    assert reply.json()["choices"][0]["message"]["content"] == "Hello"
    assert reply.json()["usage"]["completion_tokens"] == 100
    asked = {"model": model_at(preset), "input": "Hi", "reasoning": {"effort": "none"}}
    assert chat.client.post("/v1/responses", json=asked).json()["status"] == "completed"


@each_preset
def test_a_conversation_that_is_long_enough_to_be_skimmed(chat, preset):
    turns = [{"role": role, "content": "toad " * 200} for role in ("user", "user", "assistant") * 40]
    assert chat.stream(model_at(preset), [*turns, {"role": "user", "content": [CACHED]}]).text == "Hello"


@each_preset
def test_the_turns_of_coding_agents_are_taken(chat, preset):
    tools = [{"name": function["name"], "input_schema": SCHEMA} for function in FUNCTIONS]
    body = {"model": model_at(preset), "max_tokens": 32000, "system": [CACHED], "messages": HELLO * 2, "tools": tools}
    body |= {"thinking": {"type": "enabled", "budget_tokens": 8000}, "metadata": {"user_id": "u"}}
    assert chat.client.post("/v1/messages", json=body).json()["content"][-1]["text"] == "Hello"
    body = {"model": model_at(preset), "instructions": "Be brief.", "stream": True, "store": False}
    body |= {"input": [{"role": "developer", "content": "Use tools."}, *HELLO * 2], "prompt_cache_key": "k"}
    body |= {"tools": [{"type": "function", **function} for function in FUNCTIONS], "parallel_tool_calls": True}
    last = sse_data(chat.client.post("/v1/responses", json=body | {"reasoning": {"effort": "xhigh"}}).text)[-1]
    assert last["response"]["usage"]["input_tokens"] == 1000


@each_preset
def test_its_words_for_a_prompt_that_is_too_long_are_understood(chat, preset):
    reply = chat.post(f"{preset}/small")
    assert (reply.status_code, reply.json()["error"]["code"]) == (400, "context_length_exceeded")
    assert len(chat.upstream.seen) == 1 and "model's maximum context" in reply.json()["error"]["message"]


def test_a_named_tool_becomes_the_only_one_where_no_name_is_taken(chat):
    sent = chat.sent("lmstudio/m", tools=TOOLS, tool_choice=NAMED)
    assert (sent["tools"], sent["tool_choice"]) == (TOOLS[1:], "required")


def test_messages_that_must_alternate_are_joined_with_nothing_lost(chat):
    picture = {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PNG}"}}
    given = [("system", "a"), ("system", "b"), ("user", "c"), ("user", [picture])]
    sent = chat.sent("perplexity/sonar", [{"role": role, "content": content} for role, content in given])
    assert [message["content"] for message in sent["messages"]] == ["a\n\nb", [{"type": "text", "text": "c"}, picture]]


@pytest.mark.parametrize(
    ("said", "ours"), [("sensitive", "content_filter"), ("model_context_window_exceeded", "length")]
)
def test_an_answer_that_zai_cut_does_not_end_as_a_whole_one(chat, said, ours):
    assert chat.of(sse(chunk({"content": "Hel"}, said)), sse("[DONE]"), model="zai/glm").finish_reason == ours


@pytest.mark.parametrize("preset", ["cohere", "perplexity"])
def test_embeddings(chat, preset):
    reply = chat.client.post("/v1/embeddings", json={"model": f"{preset}-vectors", "input": "toad", "user": "ann"})
    assert reply.json()["data"][0]["embedding"] == [0.5, 1]


def test_hugging_faces_list_gives_the_smallest_context_of_those_who_serve_a_model():
    listed = {"data": [{"id": "a/b", "providers": [{"context_length": 9000}, {}, {"context_length": 4000}]}]}
    assert [model.context_tokens for model in models_in(msgspec.convert(listed, AnyModelList))] == [4000]


@pytest.fixture
def llama_cpp(gateway):
    command = [sys.executable, "-m", "natterjack_chat.engines.llama_server", starter_weights(), "512"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=clean_environment(), text=True, **pipes) as server:
        print("llama-key", file=server.stdin, flush=True)
        address = server.stdout.readline().strip()
        assert address.startswith("http://127.0.0.1:")
        fields = {"preset": "llamacpp", "base_url": f"{address}/v1", "api_key": "llama-key"}
        gateway.admin.put("/admin/providers/llama", json=fields).raise_for_status()
        yield wait_until(
            lambda: [m for m in gateway.admin.get("/v1/models").json()["data"] if m["id"].startswith("llama/")]
        )[0]
        gateway.admin.delete("/admin/providers/llama").raise_for_status()


def test_the_real_llama_cpp_server(chat, llama_cpp):
    name = llama_cpp["id"]
    described = chat.client.get("/v1/models", headers={"anthropic-version": "2023-06-01"}).json()["data"]
    assert [model["max_input_tokens"] for model in described if model["id"] == name] == [512]
    got = chat.stream(name, max_tokens=4, temperature=0)
    assert got.text and got.tokens[1] <= 4 and not got.usage.get("estimated")
    schema = {"name": "a", "schema": {"type": "object", "properties": {"a": {"const": 1}}, "required": ["a"]}}
    reply = chat.post(
        name, max_tokens=20, temperature=0, response_format={"type": "json_schema", "json_schema": schema}
    )
    assert json.loads(reply.json()["choices"][0]["message"]["content"]) == {"a": 1}
    body = {"model": name, "max_tokens": 2, "messages": HELLO, "thinking": {"type": "disabled"}}
    assert chat.client.post("/v1/messages", json=body).json()["stop_reason"] == "max_tokens"
    long = chat.post(name, [{"role": "user", "content": "toad " * 600}])
    assert long.json()["error"]["code"] == "context_length_exceeded"
    picture = {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PNG}"}}
    blind = chat.post(name, [{"role": "user", "content": [picture]}])
    assert blind.status_code == 400, blind.text
