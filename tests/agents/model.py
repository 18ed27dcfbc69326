"""The scripted model behind the agents. It follows a plan, and refuses what OpenAI and Anthropic refuse."""

import json
import re
from dataclasses import replace
from typing import NamedTuple

from aiohttp import web

from tests.harness.protocols import Call, Turn, anthropic, openai, protocol_of, responses
from tests.harness.protocols.turn import SIGNATURE, Refused, encode, require, require_only

PATHS = {"responses": "/v1/responses", "chat": "/v1/chat/completions", "anthropic": "/v1/messages"}  # by provider
MODELS = ("toad", "gpt-5.5", "gpt-5.6-sol")  # Codex chooses its tools by the name
_CHAT_FIELDS = {
    *("model", "messages", "stream", "stream_options", "max_completion_tokens", "temperature", "top_p", "n", "stop"),
    *("tools", "tool_choice", "parallel_tool_calls", "response_format", "store", "metadata", "user"),
    *("prompt_cache_key", "safety_identifier", "service_tier", "seed"),
}


class Use(NamedTuple):
    """A step of a plan that calls a tool. Any other step is the text of an answer."""

    tool: str
    given: dict | str  # a text for a tool that takes free text


def settings(server):
    routes = {"chat": "gpt-4.1", "anthropic": "claude-sonnet-4-5"}
    shared = f'base_url = "{server.url}/v1"\napi_key = "key-of-the-provider"\ndiscover = false'
    return f"""
[search]
searxng_url = "{server.url}"

[providers.responses]
preset = "openai"
protocol = "responses"
{shared}

[providers.chat]
preset = "openai"
protocol = "chat"
{shared}

[providers.anthropic]
kind = "anthropic"
{shared}

[models.text-embedding-ada-002]
task = "embedding"
routes = ["chat/another-makers-embedder"]
""" + "".join(
        f'[models."via-{provider}/{model}"]\nroutes = ["{provider}/{routes.get(provider, model)}"]\n'
        for provider in PATHS
        for model in MODELS
    )


async def search_engine(exchange):
    snippet = f"All about {exchange.request.query['q']}: seven were counted."
    return web.json_response({"results": [{"url": "http://127.0.0.1/toads", "title": "Toads", "content": snippet}]})


class Model:
    """A script for a ScriptedServer. A request that offers no tools, such as one for a title, takes no step."""

    def __init__(self, plan):
        self._steps = enumerate(plan)
        self._stored = {}
        self.refusals = []

    async def __call__(self, exchange):
        body = exchange.body
        if exchange.request.path.endswith("/embeddings"):
            return web.json_response({"data": [{"embedding": [len(text), 1]} for text in body["input"]]})
        protocol = protocol_of(exchange)
        try:
            if protocol is responses and isinstance(body["input"], list):
                body["input"] = [self._item_meant_by(item) for item in body["input"]]
            protocol.check(replace(exchange, raw=encode(body)))
            tools = list(_TOOLS_IN[protocol](body))
            names = [(tool.get("namespace"), tool.get("name", tool["type"])) for tool in tools]
            require(len(set(names)) == len(names), "Tool names must be unique.")
            require(all(re.fullmatch(r"[a-zA-Z0-9_-]{1,64}", name) for _, name in names), "A tool's name is invalid.")
            number, step = next(self._steps, (0, None)) if tools else (0, "A title")
            require(step is not None, "The plan has no more steps.")
            tool = _find(step.tool, tools) if isinstance(step, Use) else None
        except Refused as refused:
            self.refusals.append(str(refused))
            return web.json_response(protocol.error(400, str(refused)), status=400)
        reply = self._respond(body, number, step, tool) if protocol is responses else _say(protocol, body, step, tool)
        return web.Response(
            body=re.sub(rb'"(call|toolu)_0"', rb'"\1_step%d"' % number, reply),
            content_type=protocol.STREAM_TYPE if body.get("stream") else "application/json",
        )

    def _item_meant_by(self, item):
        if item.get("type") == "item_reference" or (
            item.get("type") == "reasoning" and "encrypted_content" not in item
        ):
            require(item["id"] in self._stored, f"Item with id '{item['id']}' not found.")
            return self._stored[item["id"]]
        return item

    def _respond(self, body, number, step, tool):
        thought = {"id": f"rs_step{number}", "type": "reasoning", "summary": []}
        if "reasoning.encrypted_content" in body.get("include", ()):
            thought["encrypted_content"] = SIGNATURE
        said = _call(number, step, tool) if tool else (responses.message(step), "output_text", [step])
        items = [(thought, "", ()), said]
        if body.get("store") is not False:
            self._stored |= {item["id"]: item for item, _, _ in items}
        if body.get("stream"):
            return b"".join(responses.events(items))
        return encode(responses.response([item for item, _, _ in items]))


def _find(name, tools):
    """A model sees a translated tool under its namespace's name and its own."""
    found = [tool for tool in tools if tool.get("name", tool["type"]).rpartition("__")[2] == name]
    require(found, f"The plan's tool '{name}' was not offered.")
    return found[0]


def _say(protocol, body, step, tool):
    """A function that stands for a free-text tool has one parameter."""
    if tool is None:
        turn = Turn(text=(step,))
    else:
        arguments = (
            step.given if isinstance(step.given, dict) else dict.fromkeys(tool["schema"]["required"], step.given)
        )
        thinks = protocol is anthropic and body.get("thinking", {}).get("type", "disabled") != "disabled"
        turn = Turn(reasoning=("Let me see.",) * thinks, calls=(Call(tool["name"], arguments),))
    return b"".join(protocol.stream(turn)) if body.get("stream") else encode(protocol.whole(turn))


def _call(number, step, tool):
    """An item of the Responses API, the name of its deltas' event, and their texts."""
    item = {"id": f"fc_step{number}", "call_id": f"call_step{number}", "status": "completed"}
    item |= {name: tool[name] for name in ("name", "namespace") if name in tool}
    if tool["type"] == "custom":
        return item | {"type": "custom_tool_call", "input": step.given}, "custom_tool_call_input", [step.given]
    if tool["type"] == "tool_search":
        return item | {"type": "tool_search_call", "execution": "client", "arguments": step.given}, "", ()
    arguments = json.dumps(step.given)
    return item | {"type": "function_call", "arguments": arguments}, "function_call_arguments", [arguments]


def _responses_tools(body):
    items = body["input"] if isinstance(body["input"], list) else ()
    for tool in (tool for holder in (body, *items) for tool in holder.get("tools") or ()):
        if tool["type"] == "namespace":
            yield from (inner | {"namespace": tool["name"]} for inner in tool["tools"])
        else:
            yield tool


def _chat_tools(body):
    """As GPT-4.1 takes them, which has no reasoning and no verbosity."""
    require_only(body, *_CHAT_FIELDS)
    for message in body["messages"]:
        require(message["role"] in ("system", "developer", "user", "assistant", "tool"), "Invalid value for role")
        parts = message["content"] if isinstance(message.get("content"), list) else ()
        require(all(part["type"] in ("text", "image_url") for part in parts), "Invalid value for content type")
    for tool in body.get("tools", ()):
        require_only(tool, "type", "function")
        require_only(function := tool["function"], "name", "description", "parameters", "strict")
        yield {"type": tool["type"], "name": function["name"], "schema": _checked(function.get("parameters"))}


def _anthropic_tools(body):
    blocks = [block for turn in body["messages"] for block in turn["content"] if isinstance(block, dict)]
    call_ids = [block["id"] for block in blocks if block["type"] == "tool_use"]
    require(len(set(call_ids)) == len(call_ids), "`tool_use` ids must be unique")
    require(all(turn["role"] != "system" for turn in body["messages"]), "This model takes no system role")
    require("effort" not in body.get("output_config", {}), "This model does not support the effort parameter.")
    if body.get("thinking", {}).get("type") == "enabled":
        asking = [turn["content"] for turn in body["messages"][-2:-1] if '"tool_use"' in json.dumps(turn)]
        require(all(turn[0]["type"] == "thinking" for turn in asking), "Expected `thinking`, but found `tool_use`.")
    for tool in body.get("tools", ()):
        require_only(tool, "name", "description", "input_schema", "strict", "cache_control")
        yield {"type": "function", "name": tool["name"], "schema": _checked(tool["input_schema"])}


def _checked(schema):
    require(schema is None or schema.get("type") == "object", "A tool's schema must be of type object.")
    require({"anyOf", "oneOf", "allOf"}.isdisjoint(schema or ()), "A tool's schema can't be a union at the top.")
    return schema


_TOOLS_IN = {responses: _responses_tools, openai: _chat_tools, anthropic: _anthropic_tools}
