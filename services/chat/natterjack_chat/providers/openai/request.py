"""A ChatRequest as a chat completions body."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import (
    FilePart,
    ImagePart,
    Message,
    OutputFormat,
    ReasoningPart,
    TextPart,
    Tool,
    ToolCallPart,
    ToolChoice,
    ToolResultPart,
)

_SAME_NAME = ("max_tokens", "temperature", "top_p", "top_k", "stop", "seed", "parallel_tool_calls", "reasoning_effort")


def build_body(request: ChatRequest, model: str, *, stream: bool) -> dict[str, Any]:
    body = dict(request.extra) if request.extra else {}
    body["model"] = model
    body["messages"] = [entry for message in request.messages for entry in _messages(message)]
    for name in _SAME_NAME:
        if (value := getattr(request, name)) is not None:
            body[name] = value
    if stream:
        body["stream"] = True
        body["stream_options"] = {"include_usage": True}
    if request.tools:
        body["tools"] = [_tool(tool) for tool in request.tools]
    if request.tool_choice:
        body["tool_choice"] = _tool_choice(request.tool_choice)
    if request.output_format:
        body["response_format"] = _response_format(request.output_format)
    return body


def present(**fields: Any) -> dict[str, Any]:
    """Some servers refuse an explicit null."""
    return {name: value for name, value in fields.items() if value is not None}


def _messages(message: Message) -> Iterator[dict[str, Any]]:
    shared = present(name=message.name) | (message.extra or {})
    if message.role == "tool":
        for part in message.parts:
            if isinstance(part, ToolResultPart):
                yield shared | {"role": "tool", "tool_call_id": part.call_id, "content": _content(part.parts)}
        return
    content = [part for part in message.parts if isinstance(part, TextPart | ImagePart | FilePart)]
    entry = shared | {"role": message.role, "content": _content(content)}
    if message.role == "assistant":
        if calls := [_tool_call(part) for part in message.parts if isinstance(part, ToolCallPart)]:
            entry["tool_calls"] = calls
            entry["content"] = entry["content"] or None
        if reasoning := "".join(part.text for part in message.parts if isinstance(part, ReasoningPart)):
            entry["reasoning_content"] = reasoning
    yield entry


def _content(parts: Sequence[TextPart | ImagePart | FilePart]) -> str | list[dict[str, Any]]:
    if not parts:
        return ""
    if len(parts) == 1 and isinstance(parts[0], TextPart) and not parts[0].extra:
        return parts[0].text
    return [_part(part) | (part.extra or {}) for part in parts]


def _part(part: TextPart | ImagePart | FilePart) -> dict[str, Any]:
    if isinstance(part, TextPart):
        return {"type": "text", "text": part.text}
    if isinstance(part, ImagePart):
        return {"type": "image_url", "image_url": present(url=part.url, detail=part.detail)}
    data = base64.b64encode(part.data).decode()
    if part.media_type.startswith("audio/"):
        audio_format = "mp3" if part.media_type == "audio/mpeg" else part.media_type.removeprefix("audio/")
        return {"type": "input_audio", "input_audio": {"data": data, "format": audio_format}}
    url = f"data:{part.media_type};base64,{data}"
    if part.media_type.startswith("image/"):
        return {"type": "image_url", "image_url": {"url": url}}
    return {"type": "file", "file": {"filename": part.name, "file_data": url}}


def _tool_call(call: ToolCallPart) -> dict[str, Any]:
    entry = {"id": call.id, "type": "function", "function": {"name": call.name, "arguments": call.arguments}}
    signed = {"extra_content": {"google": {"thought_signature": call.signature}}} if call.signature else {}
    return entry | signed | (call.extra or {})


def _tool(tool: Tool) -> dict[str, Any]:
    function = present(name=tool.name, description=tool.description, parameters=tool.parameters, strict=tool.strict)
    return {"type": "function", "function": function} | (tool.extra or {})


def _tool_choice(choice: ToolChoice) -> str | dict[str, Any]:
    return {"type": "function", "function": {"name": choice.name}} if choice.mode == "named" else choice.mode


def _response_format(wanted: OutputFormat) -> dict[str, Any]:
    if wanted.kind != "json_schema":
        return {"type": wanted.kind}
    schema = present(
        name=wanted.name or "answer", description=wanted.description, schema=wanted.schema, strict=wanted.strict
    )
    return {"type": "json_schema", "json_schema": schema}
