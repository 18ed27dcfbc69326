"""The messages of a chat completions body."""

from collections.abc import Iterator
from typing import Any, Literal

from msgspec import Struct

from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import (
    FilePart,
    ImagePart,
    Message,
    Part,
    ReasoningPart,
    Role,
    TextPart,
    ToolCallPart,
    ToolResultPart,
)
from natterjack_protocols.fields import Unknown, convert, decode_data_url, unknown_fields
from natterjack_protocols.gaps import NO_GAPS, Gaps
from natterjack_protocols.openai.chat.shapes import MessageToolCall, ThinkingBlock


class TextContent(Struct, tag="text"):
    text: str


class RefusalContent(Struct, tag="refusal"):
    refusal: str


class ImageUrl(Struct):
    url: str
    detail: str | None = None


class ImageContent(Struct, tag="image_url"):
    image_url: ImageUrl | str


class InputAudio(Struct):
    data: str
    format: str


class AudioContent(Struct, tag="input_audio"):
    input_audio: InputAudio


class InputFile(Struct):
    file_data: str | None = None
    filename: str | None = None


class FileContent(Struct, tag="file"):
    file: InputFile


Content = TextContent | RefusalContent | ImageContent | AudioContent | FileContent


class ChatMessage(Struct):
    role: Role | Literal["function"]
    content: str | list[dict[str, Any]] | None = None
    name: str | None = None
    tool_calls: list[dict[str, Any]] | None = None
    tool_call_id: str | None = None
    reasoning_content: str | None = None
    thinking: str | None = None
    thinking_blocks: list[ThinkingBlock] | None = None
    # Clients send our own replies back whole, and a provider has no use for these.
    annotations: Any = None
    parsed: Any = None
    reasoning: Any = None


def translate_message(message: ChatMessage, given: dict[str, Any], index: int, gaps: Gaps = NO_GAPS) -> Message:
    if message.role == "function" or given.get("function_call"):
        gaps.block(invalid(f"messages[{index}]", "use tool calls, which replace function calls."), given)
    content: list[TextPart | ImagePart | FilePart]
    if isinstance(message.content, str):
        content = [TextPart(message.content)]
    elif message.content is not None:
        content = list(_content(message.content, message.role, f"messages[{index}].content", gaps))
    elif message.role in ("assistant", "tool", "function"):
        content = []
    else:
        raise invalid(f"messages[{index}].content", "it is required.")
    parts: list[Part] = [*content]
    if message.role == "tool":
        if not message.tool_call_id:
            raise invalid(f"messages[{index}].tool_call_id", "it is required.")
        parts = [ToolResultPart(message.tool_call_id, content)]
    elif message.role == "assistant":
        thoughts = reasoning_of(message)
        if thoughts and message.reasoning != thoughts[0].text:  # a server may read this field and not the others
            gaps.pass_over(message.reasoning)
        parts = [*thoughts, *content, *_calls(message.tool_calls or [], f"messages[{index}]", gaps)]
    role = "user" if message.role == "function" else message.role
    return Message(role, parts, message.name, unknown_fields(given, message))


def _content(parts: list[dict[str, Any]], role: str, at: str, gaps: Gaps) -> Iterator[TextPart | ImagePart | FilePart]:
    shape: Any = Content
    for index, given in enumerate(parts):
        here = f"{at}[{index}]"
        try:
            yield translate_content(convert(given, shape, at=here), given, here)
        except Unknown as unknown:
            if role == "assistant":
                gaps.leave_out(f"an earlier answer's '{given.get('type')}' part", given)
            else:
                gaps.block(unknown, given)


def _calls(calls: list[dict[str, Any]], at: str, gaps: Gaps) -> Iterator[ToolCallPart]:
    for index, given in enumerate(calls):
        here = f"{at}.tool_calls[{index}]"
        if given.get("type") in (None, "function"):
            yield _tool_call(convert(given, MessageToolCall, at=here))
        else:
            gaps.block(invalid(f"{here}.type", "only calls of functions can be translated."), given)


def translate_content(part: Content, given: dict[str, Any], at: str) -> TextPart | ImagePart | FilePart:
    extra = unknown_fields(given, part)
    match part:
        case TextContent(text) | RefusalContent(text):
            return TextPart(text, extra=extra)
        case ImageContent(image):
            image = ImageUrl(image) if isinstance(image, str) else image
            if not image.url.startswith(("data:", "http://", "https://", "s3://", "gs://")):
                raise Unknown(f"{at}.image_url.url", "expected a data: or http(s) URL.")
            return ImagePart(image.url, image.detail, extra=extra, at=at)
        case AudioContent(audio):
            media_type = "audio/mpeg" if audio.format == "mp3" else f"audio/{audio.format}"
            data = decode_data_url(audio.data, f"{at}.input_audio.data")[1]
            return FilePart(f"audio.{audio.format}", media_type, data, extra=extra, at=at)
        case FileContent(file):
            if file.file_data is None:
                raise Unknown(f"{at}.file.file_data", "it is required, as this provider has no such stored file.")
            if file.file_data.startswith(("http://", "https://")):
                raise Unknown(f"{at}.file.file_data", "this provider fetches no files. Send a data: URL.")
            media_type, data = decode_data_url(file.file_data, f"{at}.file.file_data")
            return FilePart(file.filename or "file", media_type, data, extra=extra, at=at)


def reasoning_of(message: ChatMessage) -> list[ReasoningPart]:
    if message.thinking_blocks:
        return [ReasoningPart(block.thinking or "", block.signature, block.data) for block in message.thinking_blocks]
    text = message.reasoning_content or message.thinking or message.reasoning
    return [ReasoningPart(text)] if text and isinstance(text, str) else []


def _tool_call(call: MessageToolCall) -> ToolCallPart:
    google = call.extra_content.google if call.extra_content else None
    return ToolCallPart(
        call.id, call.function.name, call.function.arguments, google.thought_signature if google else None
    )
