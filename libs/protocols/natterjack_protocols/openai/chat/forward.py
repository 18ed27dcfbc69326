"""A client's chat completions body for a provider of the same protocol. Only what it would refuse is changed."""

from collections.abc import Iterator
from typing import Any

from msgspec import Raw

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import FilePart, ReasoningPart
from natterjack_protocols.fields import convert
from natterjack_protocols.forwarding import Entry, changed_body, put, take
from natterjack_protocols.history import PDF, fit_call_id
from natterjack_protocols.openai.chat.profiles import Profile
from natterjack_protocols.openai.chat.read_messages import ChatMessage, reasoning_of
from natterjack_protocols.openai.chat.write_messages import MessageWriter, with_tools_answered
from natterjack_protocols.openai.chat.write_request import refused_hints
from natterjack_protocols.options import Unsupported, present
from natterjack_protocols.plain_turns import ODDEST_CALL_ID

_PLAIN = {"role", "content"}
_OF_REPLIES = ("annotations", "parsed")  # clients send replies back whole, and strict servers refuse these
_REASONING = ("reasoning_content", "reasoning", "thinking", "thinking_blocks")


def forward_body(request: ChatRequest, model: str, profile: Profile, *, stream: bool) -> Entry:
    assert request.original
    writer = MessageWriter(profile, same_dialect=True)
    skims = request.original.skimmed is not None and _takes_plain_turns(profile)
    given = changed_body(request.original, {"thinking_budget": "thinking"}, writer.part, skims=skims)
    for file in (part for message in request.messages for part in message.parts if type(part) is FilePart):
        is_plain = file.media_type == PDF and profile.documents == "file"
        if file.at and not is_plain and take(given, file.at)["type"] == "file":
            put(given, file.at, writer.part(file))
    left_out = refused_hints(profile) | {"max_tokens", "max_completion_tokens", "stream_options"}
    body = {profile.renamed.get(name, name): v for name, v in given.items() if v is not None and name not in left_out}
    if lacking := next((name for name in profile.lacks if name in body), None):
        raise Unsupported(lacking)
    if body.get("tools") == []:
        body = {name: v for name, v in body.items() if name not in ("tools", "tool_choice", "parallel_tool_calls")}
    messages = list(_messages(body["messages"], profile, writer))
    has_pictures_moved = len(messages) > len(body["messages"])
    needs_answers = profile.refused_user_after_tool or (profile.needs_answer_after_tool and has_pictures_moved)
    body["messages"] = with_tools_answered(messages) if needs_answers else messages
    body["model"] = model
    if request.max_tokens:
        keeps_name = profile.takes_either_limit and given.get("max_completion_tokens")
        body["max_completion_tokens" if keeps_name else profile.max_tokens_field] = request.max_tokens
    if stream:
        body["stream"] = True
        if profile.takes_stream_options:
            body["stream_options"] = (given.get("stream_options") or {}) | {"include_usage": True}
    return body


def _takes_plain_turns(profile: Profile) -> bool:
    keeps_ids = fit_call_id(ODDEST_CALL_ID, profile.call_ids) == ODDEST_CALL_ID
    return keeps_ids and not (profile.replay_always or profile.refused_user_after_tool or profile.needs_alternation)


def _messages(messages: list[Any], profile: Profile, writer: MessageWriter) -> Iterator[Any]:
    # A tool message holds only text, so its pictures follow the last result of the turn.
    shown: list[Entry] = []
    for message in messages:
        if type(message) is Raw:
            yield message
            continue
        role = message["role"]
        if shown and role != "tool":
            yield {"role": "user", "content": shown}
            shown = []
        if message.keys() != _PLAIN:
            message = {name: value for name, value in message.items() if value is not None or name == "content"}
        if (parts := message.get("content")) and isinstance(parts, list):
            message["content"] = [_part(part, profile) for part in parts if part.get("text") != ""] or ""
        if role == "developer" and not profile.takes_developer_role:
            message["role"] = "system"
        elif role == "tool":
            message["tool_call_id"] = fit_call_id(message["tool_call_id"], profile.call_ids)
            shown += _take_attachments(message)
        elif role == "assistant" and not _fit_answer(message, profile, writer):
            continue
        yield message
    if shown:
        yield {"role": "user", "content": shown}


def _part(part: Entry, profile: Profile) -> Entry:
    is_short = isinstance(part.get("image_url"), str) and profile.documents != "document_url"  # Mistral's form
    return part | {"image_url": {"url": part["image_url"]}} if is_short else part


def _take_attachments(result: Entry) -> list[Entry]:
    parts: Any = result.get("content") or ""
    shown = [] if isinstance(parts, str) else [p for p in parts if p["type"] in ("image_url", "file", "input_audio")]
    result["content"] = ([part for part in parts if part not in shown] or "") if shown else parts
    return shown


def _fit_answer(message: Entry, profile: Profile, writer: MessageWriter) -> bool:
    """False for an empty turn, which strict servers refuse."""
    for name in _OF_REPLIES:
        message.pop(name, None)
    if not profile.takes_extra_content:
        message.pop("extra_content", None)
    if not (calls := message.get("tool_calls")):
        message.pop("tool_calls", None)
        if not message.get("content") and message.keys() <= {*_PLAIN, *_REASONING, "name"}:
            return False
    elif message.get("content") == "" and "index" in calls[0]:  # added up from a stream, whose first chunk has that
        message["content"] = None
    for call in calls or ():
        _fit_call(call, profile)
    if not message.keys().isdisjoint(_REASONING) or (calls and profile.replay_always):
        _fit_reasoning(message, profile, writer)
    return True


def _fit_call(call: Entry, profile: Profile) -> None:
    if isinstance(call.get("id"), str):
        call["id"] = fit_call_id(call["id"], profile.call_ids)
    if not profile.takes_extra_content or call.get("extra_content") is None:
        call.pop("extra_content", None)
    if isinstance(function := call.get("function"), dict):
        call["type"] = call.get("type") or "function"
        if "parsed_arguments" in function or profile.documents != "document_url":  # Mistral's calls have an index
            call.pop("index", None)
        function.pop("parsed_arguments", None)  # the SDK's own addition
        function["arguments"] = function.get("arguments") or "{}"


def _fit_reasoning(message: Entry, profile: Profile, writer: MessageWriter) -> None:
    """Our replies hold reasoning under names of our own too, so it goes back under the server's."""
    own = profile.replay if profile.replay in ("reasoning", "reasoning_content") else "reasoning"
    is_as_written = own in message or "reasoning" in message or "reasoning_details" in message
    is_ours = "thinking" in message or "thinking_blocks" in message or profile.refuses_other_replay
    if is_as_written and not is_ours and profile.replay and (own in message or not profile.replay_always):
        return
    thoughts: list[ReasoningPart] = reasoning_of(convert(present(**message), ChatMessage))
    for name in _REASONING:
        message.pop(name, None)
    message |= writer.replay(thoughts, {"content": message.get("content")})
