"""Last changes to a chat completions body, forwarded or translated, for a server that takes only part of the API."""

from collections.abc import Callable
from itertools import groupby

from natterjack_protocols.forwarding import Entry
from natterjack_protocols.openai.chat.profiles import Profile

_ANY_OBJECT = {"type": "json_schema", "json_schema": {"name": "answer", "schema": {"type": "object"}}}


def fit_body(body: Entry, profile: Profile, warn: Callable[[str], None]) -> None:
    if profile.refuses_hints:
        _remove_cache_marks(body)
    if profile.needs_alternation:
        body["messages"] = _alternating(body["messages"])
    if not profile.takes_named_tool:
        _require_the_named_tool(body)
    if not profile.takes_json_object and body.get("response_format") == {"type": "json_object"}:
        body["response_format"] = _ANY_OBJECT
    if not profile.takes_parallel_switch and body.pop("parallel_tool_calls", None) is False:
        warn("This model does not take 'parallel_tool_calls', so it was left out.")


def _remove_cache_marks(body: Entry) -> None:
    messages = [message for message in body["messages"] if type(message) is dict]  # a skimmed turn has no mark
    parts = (part for message in messages if type(message.get("content")) is list for part in message["content"])
    for holder in (*messages, *parts, *(body.get("tools") or ())):
        holder.pop("cache_control", None)


def _require_the_named_tool(body: Entry) -> None:
    match body.get("tool_choice"):
        case {"type": "function", "function": {"name": name}}:
            if named := [tool for tool in body.get("tools") or () if tool.get("function", {}).get("name") == name]:
                body |= {"tools": named, "tool_choice": "required"}


def _alternating(messages: list[Entry]) -> list[Entry]:
    """Joins plain messages of one role that follow each other."""
    joined = []
    for role, same in groupby(messages, lambda entry: entry.keys() == {"role", "content"} and entry["role"]):
        run = list(same)
        contents = [entry.get("content") or "" for entry in run]
        if not role or len(run) == 1:
            joined += run
        elif all(isinstance(content, str) for content in contents):
            joined.append({"role": role, "content": "\n\n".join(contents)})
        else:
            lists = ([{"type": "text", "text": each}] if isinstance(each, str) else each for each in contents if each)
            joined.append({"role": role, "content": [part for parts in lists for part in parts]})
    return joined
