"""A conversation as Anthropic's content blocks."""

import re
from collections.abc import Sequence
from typing import Any

from natterjack_contracts.messages import (
    FilePart,
    ImagePart,
    Message,
    Part,
    ReasoningPart,
    TextPart,
    Tool,
    ToolCallPart,
    ToolResultPart,
)
from natterjack_protocols.history import MARKS, PDF, add_blocks, arguments_of, fit_call_id, inline, limit_arguments
from natterjack_protocols.options import Unsupported, present

Block = dict[str, Any]
CALL_IDS = re.compile(r"[a-zA-Z0-9_-]+")


class BlockWriter:
    def __init__(self, *, same_dialect: bool) -> None:
        self._same_dialect = same_dialect

    def conversation(self, messages: Sequence[Message]) -> tuple[list[Block], list[Block]]:
        """The system blocks, and turns that alternate. Empty blocks and turns are refused there, so are left out."""
        limit_arguments(messages)
        system: list[Block] = []
        turns: list[Block] = []
        for message in messages:
            is_prefill = message is messages[-1] and message.role == "assistant"
            if not (blocks := self._blocks(message.parts, keep_space=is_prefill)):
                continue
            blocks[-1] |= present(cache_control=(message.extra or {}).get("cache_control"))
            add_blocks(message, blocks, system, turns)
        return system, turns

    def tool(self, tool: Tool) -> Block:
        schema = {"type": "object"} | (tool.parameters or {"properties": {}})
        entry = present(name=tool.name, description=tool.description, input_schema=schema, strict=tool.strict or None)
        return self._extra(tool.extra) | entry

    def part(self, part: TextPart | ImagePart | FilePart) -> Block:
        return self._extra(part.extra) | (self._block(part) or {})

    def _extra(self, extra: dict[str, Any] | None) -> Block:
        if extra and self._same_dialect:
            return present(**extra)
        return present(cache_control=extra.get("cache_control")) if extra else {}

    def _blocks(self, parts: Sequence[Part], *, keep_space: bool = False) -> list[Block]:
        filled = [p for p in parts if not isinstance(p, TextPart) or p.text.strip() or (keep_space and p.text)]
        return [self._extra(part.extra) | block for part in filled if (block := self._block(part))]

    def _block(self, part: Part) -> Block | None:
        match part:
            case TextPart():
                return {"type": "text", "text": part.text}
            case ReasoningPart():
                return _thinking(part)
            case ToolCallPart():
                call_id = fit_call_id(part.id, CALL_IDS)
                return {"type": "tool_use", "id": call_id, "name": part.name, "input": arguments_of(part)}
            case ToolResultPart():
                return present(
                    type="tool_result",
                    tool_use_id=fit_call_id(part.call_id, CALL_IDS),
                    content=self._blocks(part.parts) or None,
                    is_error=part.is_error or None,
                )
        return _attachment(part)


def _thinking(part: ReasoningPart) -> Block | None:
    """Reasoning that Anthropic did not sign would fail the request."""
    if not (seal := part.redacted or part.signature) or seal.startswith(MARKS):
        return None
    if part.redacted:
        return {"type": "redacted_thinking", "data": part.redacted}
    return {"type": "thinking", "thinking": part.text, "signature": part.signature}


def _attachment(part: ImagePart | FilePart) -> Block:
    if isinstance(part, FilePart) and part.media_type.startswith("text/"):
        source = {"type": "text", "media_type": "text/plain", "data": part.data.decode(errors="replace")}
        return {"type": "document", "source": source}
    if (file := inline(part)) is None:
        assert isinstance(part, ImagePart)
        return {"type": "image", "source": {"type": "url", "url": part.url}}
    if file.media_type != PDF and not file.media_type.startswith("image/"):
        raise Unsupported("file", f"it does not read {file.media_type[:100]}")
    source = {"type": "base64", "media_type": file.media_type, "data": file.base64}
    return {"type": "document" if file.media_type == PDF else "image", "source": source}
