"""What the clients send on each API, and how they read a streamed answer."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import msgspec

Entry = dict[str, Any]
ORDER = b"@@ORDER"  # stands in a body for what the provider is to write
TOOLS, CALLS = 25, 60
_CODE = (
    'def count(pond):\n    """How many toads it has."""\n    return sum(1 for toad in pond.toads if toad.is_awake)\n\n'
)
_PROSE = "The quick brown fox jumps over the lazy dog. "


class Api(NamedTuple):
    path: str
    agent_turn: Callable[[], Entry]
    text_of: Callable[[Entry], str]  # what an event adds to the answer
    end: bytes  # its last event holds this


def _filler(text: str, size: int) -> str:
    return (text * (size // len(text) + 1))[:size]


def _tools() -> list[Entry]:
    properties = {f"option_{n}": {"type": "string", "description": _filler(_PROSE, 80)} for n in range(6)}
    schema = {"type": "object", "properties": properties, "required": ["option_0"]}
    return [{"name": f"tool_{n}", "description": _filler(_PROSE, 600), "parameters": schema} for n in range(TOOLS)]


def _calls() -> list[tuple[str, str, Entry, str]]:
    """Each with its id, name, arguments and result."""
    return [
        (f"call_{n}", f"tool_{n % TOOLS}", {"option_0": f"src/pond_{n}.py"}, _filler(_CODE, 2850)) for n in range(CALLS)
    ]


def _text(arguments: Entry) -> str:
    return msgspec.json.encode(arguments).decode()


def _chat_turn() -> Entry:
    messages: list[Entry] = [{"role": "system", "content": _filler(_PROSE, 8000)}]
    messages.append({"role": "user", "content": ORDER.decode()})
    for call_id, name, arguments, result in _calls():
        call = {"id": call_id, "type": "function", "function": {"name": name, "arguments": _text(arguments)}}
        messages.append({"role": "assistant", "content": None, "tool_calls": [call]})
        messages.append({"role": "tool", "tool_call_id": call_id, "content": result})
    return {"messages": messages, "tools": [{"type": "function", "function": tool} for tool in _tools()]}


def _responses_turn() -> Entry:
    items: list[Entry] = [{"role": "user", "content": ORDER.decode()}]
    for call_id, name, arguments, result in _calls():
        items.append({"type": "function_call", "call_id": call_id, "name": name, "arguments": _text(arguments)})
        items.append({"type": "function_call_output", "call_id": call_id, "output": result})
    tools = [{"type": "function", **tool} for tool in _tools()]
    return {"instructions": _filler(_PROSE, 8000), "input": items, "tools": tools, "store": False}


def _messages_turn() -> Entry:
    messages: list[Entry] = [{"role": "user", "content": ORDER.decode()}]
    for call_id, name, arguments, result in _calls():
        use = {"type": "tool_use", "id": call_id, "name": name, "input": arguments}
        messages.append({"role": "assistant", "content": [use]})
        messages.append(
            {"role": "user", "content": [{"type": "tool_result", "tool_use_id": call_id, "content": result}]}
        )
    tools = [{"name": t["name"], "description": t["description"], "input_schema": t["parameters"]} for t in _tools()]
    return {"system": _filler(_PROSE, 8000), "messages": messages, "tools": tools, "max_tokens": 4096}


APIS = {
    "chat": Api(
        "/chat/completions",
        _chat_turn,
        lambda event: "".join(choice["delta"].get("content") or "" for choice in event["choices"]),
        b"[DONE]",
    ),
    "responses": Api(
        "/responses",
        _responses_turn,
        lambda event: event["delta"] if event["type"] == "response.output_text.delta" else "",
        b'"response.completed"',
    ),
    "messages": Api("/messages", _messages_turn, lambda event: event.get("delta", {}).get("text", ""), b"message_stop"),
}


@cache
def body_of(api: str, model: str, prompt_bytes: int | None, *, stream: bool) -> bytes:
    """With no `prompt_bytes`, a coding agent's turn of about 240 KB."""
    if prompt_bytes is None:
        prompt = APIS[api].agent_turn()
    else:
        prompt = {"messages": [{"role": "user", "content": f"{ORDER.decode()} {_filler(_PROSE, prompt_bytes)}"}]}
    return msgspec.json.encode({"model": model, **prompt, "stream": stream})
