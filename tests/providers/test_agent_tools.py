"""The tools that coding agents send, over providers of another protocol."""

import json

import openai.types.responses
import pydantic
import pytest

from tests.harness.protocols import Call, Turn, play
from tests.harness.stack import sse_data
from tests.providers.support import HELLO

EVENT = pydantic.TypeAdapter(openai.types.responses.ResponseStreamEvent)
COUNT = {"type": "function", "name": "count", "parameters": {"type": "object"}}
NOTE = {"type": "custom", "name": "note", "format": {"type": "grammar", "syntax": "lark", "definition": "start: /.+/"}}
POND = {"type": "namespace", "name": "pond", "description": "Ponds", "tools": [COUNT, NOTE]}
SEARCH = {"type": "tool_search", "execution": "client", "parameters": {"type": "object"}}
PATCH = {"type": "update_file", "path": "a.py", "diff": "+1"}


def offered(exchange):
    tools = exchange.body.get("tools", ())
    if tools and "functionDeclarations" in tools[0]:
        tools = tools[0]["functionDeclarations"]
    return [tool.get("function", tool)["name"] for tool in tools]


@pytest.mark.parametrize("model", ["openai", "anthropic", "gemini"])
@pytest.mark.parametrize(
    ("tool", "call", "item", "result"),
    [
        (
            POND,
            Call("pond__count", {}),
            {"type": "function_call", "namespace": "pond", "name": "count"},
            {"output": "7"},
        ),
        (NOTE, Call("note", {"input": "seven\n"}), {"type": "custom_tool_call", "input": "seven\n"}, {"output": "ok"}),
        (
            POND,
            Call("pond__note", {"input": "a"}),
            {"type": "custom_tool_call", "namespace": "pond"},
            {"output": [{"type": "input_text", "text": "ok"}]},
        ),
        (
            SEARCH,
            Call("tool_search", {"query": "a"}),
            {"type": "tool_search_call", "arguments": {"query": "a"}},
            {"type": "tool_search_output", "tools": [POND]},
        ),
        (
            {"type": "apply_patch"},
            Call("apply_patch", PATCH),
            {"type": "apply_patch_call", "operation": PATCH},
            {"status": "completed"},
        ),
        (
            {"type": "shell"},
            Call("shell", {"commands": ["ls"]}),
            {"type": "shell_call", "action": {"commands": ["ls"]}},
            {"output": [{"stdout": "a.py"}]},
        ),
    ],
)
def test_a_tool_becomes_a_function_and_comes_back_in_its_own_shape(chat, upstream, model, tool, call, item, result):
    upstream.script = play(Turn(calls=[call]))
    body = {"model": model, "input": HELLO, "tools": [tool], "store": False}
    events = sse_data(chat.client.post("/v1/responses", json=body | {"stream": True}).text)
    for event in events:
        EVENT.validate_python(event)
    output = events[-1]["response"]["output"]
    assert call.name in offered(upstream.seen[0])
    assert item.items() <= output[-1].items()
    if "input" in item:
        assert [e["delta"] for e in events if e["type"] == "response.custom_tool_call_input.delta"] == [item["input"]]

    upstream.script = play(Turn(("Done.",)))
    result = {"type": f"{item['type']}_output", "call_id": output[-1]["call_id"]} | result
    chat.client.post("/v1/responses", json=body | {"input": [*HELLO, *output, result]}).raise_for_status()
    sent = upstream.seen[1].body
    assert call.name in json.dumps((sent.get("messages") or sent["contents"])[1])
    assert ("pond__count" in offered(upstream.seen[1])) == (tool in (POND, SEARCH))


def test_additional_tools_are_offered_and_a_hosted_one_is_left_out_with_a_warning(chat, upstream):
    items = [{"type": "additional_tools", "role": "developer", "tools": [POND]}, *HELLO]
    reply = chat.client.post(
        "/v1/responses", json={"model": "openai", "input": items, "tools": [{"type": "web_search"}]}
    )
    assert (offered(upstream.seen[0]), upstream.seen[0].body["messages"]) == (["pond__count", "pond__note"], HELLO)
    assert "web_search" in reply.headers["x-natterjack-warning"]


def test_names_that_are_long_or_taken_stay_apart(chat, upstream):
    tools = [COUNT | {"name": "pond__count"}, POND, POND | {"name": "a.b" * 30}]
    chat.client.post("/v1/responses", json={"model": "openai", "input": "Hi", "tools": tools})
    names = offered(upstream.seen[0])
    assert len(set(names)) == 5 and all(len(name) <= 64 and "." not in name for name in names)
    upstream.script = play(Turn(calls=[Call(name, {}) for name in names]))
    output = chat.client.post("/v1/responses", json={"model": "openai", "input": "Hi", "tools": tools}).json()["output"]
    assert [item.get("namespace") for item in output] == [None, "pond", "pond", "a.b" * 30, "a.b" * 30]


def test_claude_codes_turn_reaches_another_provider(chat, upstream):
    use = {"type": "tool_use", "id": "t1", "name": "find", "input": {}}
    found = {"type": "tool_result", "tool_use_id": "t1", "content": [{"type": "tool_reference", "tool_name": "count"}]}
    added = {"type": "tool_addition", "tool": {"type": "tool_reference", "name": "count"}}
    body = {
        "model": "openai",
        "max_tokens": 99,
        "messages": [
            *HELLO,
            {"role": "assistant", "content": [{"type": "server_tool_use", "id": "s1", "input": {}}, use]},
            {"role": "user", "content": [found]},
            {"role": "system", "content": [added], "output_config": {"effort": "low"}},
        ],
        "tools": [
            {"name": "count", "input_schema": {"type": "object"}, "defer_loading": True},
            {"type": "bash_20250124", "name": "bash"},
            {"type": "text_editor_20250728", "name": "str_replace_based_edit_tool"},
        ],
        "safeguards": [{"type": "dangerous_tool_use"}],
    }
    reply = chat.client.post("/v1/messages", json=body)
    sent = upstream.seen[0].body
    assert offered(upstream.seen[0]) == ["count", "bash", "str_replace_based_edit_tool"]
    assert [message["role"] for message in sent["messages"]] == ["user", "assistant", "tool", "system"]
    assert ("count" in sent["messages"][2]["content"], sent["reasoning_effort"]) == (True, "low")
    assert "safeguards" in reply.headers["x-natterjack-warning"]
    assert "safeguard_results" not in reply.json()


def test_too_many_deferred_tools_wait_until_they_are_named(chat, upstream):
    tools = [{"name": f"t{n}", "input_schema": {"type": "object"}, "defer_loading": n > 0} for n in range(200)]
    added = {"role": "system", "content": [{"type": "tool_addition", "tool": {"type": "tool_reference", "name": "t7"}}]}
    chat.client.post(
        "/v1/messages", json={"model": "openai", "max_tokens": 9, "messages": [*HELLO, added], "tools": tools}
    )
    assert offered(upstream.seen[0]) == ["t0", "t7"]


def test_a_compaction_stands_for_what_came_before_it(chat, upstream):
    summary = {"role": "assistant", "content": [{"type": "compaction", "content": "Toads were counted."}]}
    messages = [{"role": "user", "content": "Very long"}, summary, *HELLO]
    chat.client.post("/v1/messages", json={"model": "openai", "max_tokens": 9, "messages": messages})
    assert (b"Toads were counted." in upstream.seen[0].raw, b"Very long" in upstream.seen[0].raw) == (True, False)


def test_json_object_works_on_anthropic(chat, upstream):
    upstream.script = play(Turn(("```js", 'on\n{"a": "`', '"}\n`', "``")))
    assert json.loads(chat.stream("anthropic", response_format={"type": "json_object"}).text) == {"a": "`"}
    assert "JSON object" in upstream.seen[0].body["system"][-1]["text"]


def test_a_schema_is_adapted_as_anthropics_sdk_adapts_it(chat, upstream):
    import anthropic

    class Pond(pydantic.BaseModel):
        toads: int = pydantic.Field(ge=0, description="How many")
        names: list[str] = pydantic.Field(min_length=2)

    class Survey(pydantic.BaseModel):
        pond: Pond | None

    upstream.script = play(Turn(("{}",)))
    wanted = {"type": "json_schema", "json_schema": {"name": "a", "schema": Survey.model_json_schema()}}
    reply = chat.post("anthropic", response_format=wanted)
    assert upstream.seen[0].body["output_config"]["format"]["schema"] == anthropic.transform_schema(Survey)
    assert "minimum" in reply.headers["x-natterjack-warning"]
