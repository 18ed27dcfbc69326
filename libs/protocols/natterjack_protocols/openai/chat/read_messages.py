"""The messages of a chat completions body."""

from typing import Any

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
from natterjack_protocols.fields import decode_data_url, unknown_fields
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
    role: Role
    content: str | list[Content] | None = None
    name: str | None = None
    tool_calls: list[MessageToolCall] | None = None
    tool_call_id: str | None = None
    reasoning_content: str | None = None
    thinking: str | None = None
    thinking_blocks: list[ThinkingBlock] | None = None
    # Clients send our own replies back whole, and a provider has no use for these.
    annotations: Any = None
    parsed: Any = None


def translate_message(message: ChatMessage, given: dict[str, Any], index: int) -> Message:
    content: list[TextPart | ImagePart | FilePart]
    if isinstance(message.content, str):
        content = [TextPart(message.content)]
    elif message.content is not None:
        content = [
            translate_content(part, given["content"][n], f"messages[{index}].content[{n}]")
            for n, part in enumerate(message.content)
        ]
    elif message.role in ("assistant", "tool"):
        content = []
    else:
        raise invalid(f"messages[{index}].content", "it is required.")
    parts: list[Part] = [*content]
    if message.role == "tool":
        if not message.tool_call_id:
            raise invalid(f"messages[{index}].tool_call_id", "it is required.")
        parts = [ToolResultPart(message.tool_call_id, content)]
    elif message.role == "assistant":
        parts = [*_reasoning(message), *content, *map(_tool_call, message.tool_calls or ())]
    return Message(message.role, parts, message.name, unknown_fields(given, message))


def translate_content(part: Content, given: dict[str, Any], at: str) -> TextPart | ImagePart | FilePart:
    extra = unknown_fields(given, part)
    match part:
        case TextContent(text) | RefusalContent(text):
            return TextPart(text, extra=extra)
        case ImageContent(image):
            image = ImageUrl(image) if isinstance(image, str) else image
            if not image.url.startswith(("data:", "http://", "https://")):
                raise invalid(f"{at}.image_url.url", "expected a data: or http(s) URL.")
            return ImagePart(image.url, image.detail, extra=extra)
        case AudioContent(audio):
            media_type = "audio/mpeg" if audio.format == "mp3" else f"audio/{audio.format}"
            data = decode_data_url(audio.data, f"{at}.input_audio.data")[1]
            return FilePart(f"audio.{audio.format}", media_type, data, extra=extra)
        case FileContent(file):
            if file.file_data is None:
                raise invalid(f"{at}.file.file_data", "it is required, as a provider's file ids are not served.")
            media_type, data = decode_data_url(file.file_data, f"{at}.file.file_data")
            return FilePart(file.filename or "file", media_type, data, extra=extra)


def _reasoning(message: ChatMessage) -> list[ReasoningPart]:
    if message.thinking_blocks:
        return [ReasoningPart(block.thinking or "", block.signature, block.data) for block in message.thinking_blocks]
    text = message.reasoning_content or message.thinking
    return [ReasoningPart(text)] if text else []


def _tool_call(call: MessageToolCall) -> ToolCallPart:
    google = call.extra_content.google if call.extra_content else None
    return ToolCallPart(
        call.id, call.function.name, call.function.arguments, google.thought_signature if google else None
    )
