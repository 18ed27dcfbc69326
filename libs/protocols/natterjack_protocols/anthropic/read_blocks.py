"""The content blocks of a Messages body."""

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
    TextPart,
    ToolCallPart,
    ToolResultPart,
)
from natterjack_protocols.anthropic.shapes import CALL_SIGNATURE
from natterjack_protocols.fields import convert, decode_data_url, unknown_fields
from natterjack_protocols.framing import encode_json

Blocks = str | list[dict[str, Any]]
Content = TextPart | ImagePart | FilePart


class AnthropicTurn(Struct):
    role: Literal["user", "assistant", "system"]
    content: Blocks


class Base64Source(Struct, tag="base64"):
    media_type: str
    data: str


class UrlSource(Struct, tag="url"):
    url: str


class TextSource(Struct, tag="text"):
    data: str


class ContentSource(Struct, tag="content"):
    content: Blocks


class Citations(Struct):
    enabled: bool = False


class TextBlock(Struct, tag="text"):
    text: str
    parsed_output: Any = None  # the SDK's own addition to a reply, which clients send back


class ImageBlock(Struct, tag="image"):
    source: Base64Source | UrlSource


class DocumentBlock(Struct, tag="document"):
    source: Base64Source | TextSource | ContentSource | UrlSource
    title: str | None = None
    context: str | None = None
    citations: Citations | None = None


class SearchResultBlock(Struct, tag="search_result"):
    source: str
    title: str
    content: list[TextBlock]
    citations: Citations | None = None


class ThoughtBlock(Struct, tag="thinking"):
    thinking: str
    signature: str | None = None


class RedactedBlock(Struct, tag="redacted_thinking"):
    data: str


class ToolUseBlock(Struct, tag="tool_use"):
    id: str
    name: str
    input: dict[str, Any]


class ToolResultBlock(Struct, tag="tool_result"):
    tool_use_id: str
    content: Blocks | None = None
    is_error: bool | None = None


_CONTENT = (TextBlock, ImageBlock, DocumentBlock, SearchResultBlock)
_SHAPES: dict[str, dict[Any, type[Struct]]] = {
    place: {shape.__struct_config__.tag: shape for shape in shapes}
    for place, shapes in {
        "system": (TextBlock,),
        "document": (TextBlock, ImageBlock),
        "tool_result": _CONTENT,
        "user": (*_CONTENT, ToolResultBlock),
        "assistant": (TextBlock, ThoughtBlock, RedactedBlock, ToolUseBlock),
    }.items()
}


def translate_turn(turn: AnthropicTurn, at: str, extra: dict[str, Any] | None = None) -> list[Message]:
    """Tool results become a message of their own, ahead of what else the user says."""
    parts = list(_parts(turn.content, turn.role, at))
    if turn.role == "assistant":
        return [Message("assistant", _with_call_signatures(parts), extra=extra)]
    results: list[Part] = [part for part in parts if isinstance(part, ToolResultPart)]
    if not results:
        return [Message(turn.role, parts, extra=extra)]
    rest: list[Part] = [part for part in parts if not isinstance(part, ToolResultPart)]
    return [Message("tool", results, extra=extra), *([Message("user", rest)] if rest else [])]


def _parts(blocks: Blocks, place: str, at: str) -> Iterator[Part]:
    if isinstance(blocks, str):
        yield TextPart(blocks)
        return
    shapes = _SHAPES[place]
    for index, given in enumerate(blocks):
        here, kind = f"{at}[{index}]", str(given.get("type"))
        if kind not in shapes:
            raise invalid(f"{here}.type", f"'{kind[:100]}' is not served here. Expected {', '.join(shapes)}.")
        block = convert(given, shapes[kind], at=here)
        parts = _translate(block, here)
        parts[-1].extra = unknown_fields(given, block) or parts[-1].extra
        yield from parts


def _content(blocks: Blocks, place: str, at: str) -> list[Content]:
    return [part for part in _parts(blocks, place, at) if isinstance(part, Content)]


def _translate(block: Struct, at: str) -> list[Part]:
    match block:
        case TextBlock():
            return [TextPart(block.text)]
        case ImageBlock():
            return [ImagePart(_image_url(block.source, f"{at}.source"))]
        case DocumentBlock(citations=Citations(True)) | SearchResultBlock(citations=Citations(True)):
            raise invalid(f"{at}.citations", "citations are not served.")
        case DocumentBlock():
            return _document(block, f"{at}.source")
        case SearchResultBlock():
            return [TextPart("\n\n".join([f"{block.title} ({block.source})", *(text.text for text in block.content)]))]
        case ThoughtBlock():
            return [ReasoningPart(block.thinking, block.signature or None)]
        case RedactedBlock():
            return [ReasoningPart(redacted=block.data)]
        case ToolUseBlock():
            return [ToolCallPart(block.id, block.name, encode_json(block.input).decode())]
    assert isinstance(block, ToolResultBlock)
    content = _content(block.content or [], "tool_result", f"{at}.content")
    return [ToolResultPart(block.tool_use_id, content, bool(block.is_error))]


def _image_url(source: Base64Source | UrlSource, at: str) -> str:
    if isinstance(source, UrlSource):
        if not source.url.startswith(("http://", "https://")):
            raise invalid(f"{at}.url", "expected an http(s) URL.")
        return source.url
    kind, _, subtype = source.media_type.partition("/")
    if kind != "image" or not subtype.isalnum():
        raise invalid(f"{at}.media_type", "expected an image type, such as image/png.")
    url = f"data:{source.media_type};base64,{source.data}"
    decode_data_url(url, f"{at}.data")
    return url


def _document(block: DocumentBlock, at: str) -> list[Part]:
    """Only a binary document stays a file: every model reads text."""
    match source := block.source:
        case UrlSource():
            raise invalid(f"{at}.url", "documents are not fetched. Send the file as base64.")
        case Base64Source():
            name = block.title or ("document.pdf" if source.media_type == "application/pdf" else "document")
            file = FilePart(name, source.media_type, decode_data_url(source.data, f"{at}.data")[1])
            return [TextPart(block.context), file] if block.context else [file]
        case TextSource():
            return [TextPart("\n\n".join(filter(None, (block.title, block.context, source.data))))]
        case ContentSource():
            heading = [TextPart(text) for text in (block.title, block.context) if text]
            return [*heading, *_content(source.content, "document", f"{at}.content")] or [TextPart("")]


def _with_call_signatures(parts: list[Part]) -> list[Part]:
    kept: list[Part] = []
    signatures = {}
    for part in parts:
        if isinstance(part, ReasoningPart) and part.redacted and part.redacted.startswith(CALL_SIGNATURE):
            signature, _, call_id = part.redacted.removeprefix(CALL_SIGNATURE).partition(" ")
            signatures[call_id] = signature
        else:
            kept.append(part)
    for part in kept:
        if isinstance(part, ToolCallPart):
            part.signature = signatures.get(part.id)
    return kept
