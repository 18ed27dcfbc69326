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
from natterjack_protocols.fields import Unknown, convert, decode_data_url, unknown_fields
from natterjack_protocols.framing import encode_json
from natterjack_protocols.gaps import NO_GAPS, Gaps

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


class ToolReference(Struct, tag="tool_reference"):
    """It loads a deferred tool."""

    tool_name: str


class ToolChange(Struct, tag="tool_addition"):
    tool: dict[str, Any]


class CompactionBlock(Struct, tag="compaction"):
    content: str | None = None


_CONTENT = (TextBlock, ImageBlock, DocumentBlock, SearchResultBlock)
_SHAPES: dict[str, dict[Any, Any]] = {
    place: {shape.__struct_config__.tag: shape for shape in shapes}
    for place, shapes in {
        "system": (TextBlock, ToolChange),
        "document": (TextBlock, ImageBlock),
        "tool_result": (*_CONTENT, ToolReference),
        "user": (*_CONTENT, ToolResultBlock),
        "assistant": (TextBlock, ThoughtBlock, RedactedBlock, ToolUseBlock, CompactionBlock),
    }.items()
}


def translate_turn(
    turn: AnthropicTurn, at: str, extra: dict[str, Any] | None = None, gaps: Gaps = NO_GAPS
) -> list[Message]:
    """Tool results become a message of their own, ahead of what else the user says."""
    parts = list(_parts(turn.content, turn.role, at, gaps))
    if turn.role == "assistant":
        return [Message("assistant", _with_call_signatures(parts), extra=extra)]
    results: list[Part] = [part for part in parts if isinstance(part, ToolResultPart)]
    if not results:
        return [Message(turn.role, parts, extra=extra)]
    rest: list[Part] = [part for part in parts if not isinstance(part, ToolResultPart)]
    return [Message("tool", results, extra=extra), *([Message("user", rest)] if rest else [])]


def _parts(blocks: Blocks, place: str, at: str, gaps: Gaps) -> Iterator[Part]:
    if isinstance(blocks, str):
        yield TextPart(blocks)
        return
    shapes = _SHAPES[place]
    for index, given in enumerate(blocks):
        here, kind = f"{at}[{index}]", str(given.get("type"))
        try:
            if kind not in shapes:
                raise Unknown(f"{here}.type", f"this model's provider takes no '{kind[:100]}' block here.")
            block = convert(given, shapes[kind], at=here)
            parts = _translate(block, here, gaps)
        except Unknown as unknown:
            # What a hosted tool did is told by the answer's text, and all tools stay on offer.
            if place == "assistant" or kind == "tool_removal":
                gaps.leave_out(f"an earlier '{kind}' block", given)
            else:
                gaps.block(unknown, given)
            continue
        if isinstance(block, DocumentBlock | SearchResultBlock) and block.citations and block.citations.enabled:
            gaps.leave_out("the request for citations")
        parts[-1].extra = unknown_fields(given, block) or parts[-1].extra
        yield from parts


def _content(blocks: Blocks, place: str, at: str, gaps: Gaps) -> list[Content]:
    return [part for part in _parts(blocks, place, at, gaps) if isinstance(part, Content)]


def _translate(block: Struct, at: str, gaps: Gaps) -> list[Part]:
    match block:
        case TextBlock():
            return [TextPart(block.text)]
        case ImageBlock():
            return [ImagePart(_image_url(block.source, f"{at}.source"), at=at)]
        case ToolReference(name) | ToolChange({"name": name}):
            return [TextPart(f"The tool {name} is available.")]
        case ToolChange():
            raise Unknown(f"{at}.tool", "it has no name.")
        case CompactionBlock():
            return [TextPart(block.content or "")]
        case DocumentBlock():
            return _document(block, at, gaps)
        case SearchResultBlock():
            return [TextPart("\n\n".join([f"{block.title} ({block.source})", *(text.text for text in block.content)]))]
        case ThoughtBlock():
            return [ReasoningPart(block.thinking, block.signature or None)]
        case RedactedBlock():
            return [ReasoningPart(redacted=block.data)]
        case ToolUseBlock():
            return [ToolCallPart(block.id, block.name, encode_json(block.input).decode())]
    assert isinstance(block, ToolResultBlock)
    content = _content(block.content or [], "tool_result", f"{at}.content", gaps)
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


def _document(block: DocumentBlock, block_at: str, gaps: Gaps) -> list[Part]:
    """Only a binary document stays a file: every model reads text."""
    at = f"{block_at}.source"
    match source := block.source:
        case UrlSource():
            raise Unknown(f"{at}.url", "this model's provider fetches no documents. Send the file as base64.")
        case Base64Source():
            name = block.title or ("document.pdf" if source.media_type == "application/pdf" else "document")
            file = FilePart(name, source.media_type, decode_data_url(source.data, f"{at}.data")[1], at=block_at)
            return [TextPart(block.context), file] if block.context else [file]
        case TextSource():
            return [TextPart("\n\n".join(filter(None, (block.title, block.context, source.data))))]
        case ContentSource():
            heading = [TextPart(text) for text in (block.title, block.context) if text]
            return [*heading, *_content(source.content, "document", f"{at}.content", gaps)] or [TextPart("")]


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
