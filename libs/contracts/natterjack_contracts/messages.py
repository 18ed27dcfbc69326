"""A conversation, in the one form that every API is translated to and every provider from."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

from msgspec import Struct


class BasePart(Struct, tag=True, omit_defaults=True, kw_only=True):
    extra: dict[str, Any] | None = None  # fields that we don't know, such as cache_control
    at: str = ""  # where a picture or a file stands in the client's body, such as messages[0].content[1]


class TextPart(BasePart):
    text: str


class ImagePart(BasePart):
    url: str  # a data: URL, or an address for the provider to fetch
    detail: str | None = None


class FilePart(BasePart):
    """A document or a recording. The gateway converts those that the model can't read."""

    name: str
    media_type: str
    data: bytes
    stored_id: int | None = None  # its row, when it came from the user's files


class ReasoningPart(BasePart):
    text: str = ""
    signature: str | None = None
    redacted: str | None = None  # reasoning that the provider gave only encrypted


class ToolCallPart(BasePart):
    id: str
    name: str
    arguments: str
    signature: str | None = None


class ToolResultPart(BasePart):
    call_id: str
    parts: list[TextPart | ImagePart | FilePart]
    is_error: bool = False


Part: TypeAlias = TextPart | ImagePart | FilePart | ReasoningPart | ToolCallPart | ToolResultPart
Role: TypeAlias = Literal["system", "developer", "user", "assistant", "tool"]


class Message(Struct, omit_defaults=True):
    """A `tool` message holds ToolResultParts only, and no other message holds one."""

    role: Role
    parts: list[Part]
    name: str | None = None
    extra: dict[str, Any] | None = None


def text_message(role: Role, text: str) -> Message:
    return Message(role, [TextPart(text)])


class Tool(Struct, omit_defaults=True):
    name: str
    description: str | None = None
    parameters: dict[str, Any] | None = None
    strict: bool | None = None
    extra: dict[str, Any] | None = None


class ToolChoice(Struct, omit_defaults=True):
    mode: Literal["auto", "none", "required", "named"]
    name: str | None = None


class OutputFormat(Struct, omit_defaults=True):
    kind: Literal["text", "json_object", "json_schema"]
    schema: dict[str, Any] | None = None
    name: str | None = None
    description: str | None = None
    strict: bool | None = None


def attachments_in(messages: Iterable[Message]) -> list[ImagePart | FilePart]:
    """Those in tool results too."""
    outer = (part for message in messages for part in message.parts)
    parts = (inner for part in outer for inner in (part.parts if isinstance(part, ToolResultPart) else (part,)))
    return [part for part in parts if isinstance(part, ImagePart | FilePart)]
