"""A Messages reply, streamed or whole, as events."""

from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec import Struct, field

from natterjack_contracts.chat import Reasoning, ReasoningEnd, ToolArguments
from natterjack_contracts.original import MESSAGES
from natterjack_contracts.usage import Usage
from natterjack_protocols.anthropic.schemas import Unfenced
from natterjack_protocols.anthropic.shapes import FINISH_REASONS, ReportedUsage
from natterjack_protocols.draft import Draft, Report
from natterjack_protocols.options import present
from natterjack_protocols.reading import ErrorInReply, ReplyReader


class Content(Struct, gc=False):
    """A block, or a change to a block or to the message."""

    type: str = ""
    # A block of a kind that we don't know may have anything under these names.
    text: Any = None
    thinking: Any = None
    signature: Any = None
    data: Any = None
    id: Any = None
    name: Any = None
    input: Any = None
    partial_json: str | None = None
    stop_reason: str | None = None
    stop_sequence: str | None = None


class Reply(Struct):
    content: list[Content] = field(default_factory=list)
    stop_reason: str | None = None
    stop_sequence: str | None = None
    usage: dict[str, Any] | None = None
    error: Any = None
    model: Any = None


class Event(Struct, gc=False):
    type: str = ""
    index: int = 0
    delta: Content | None = None
    content_block: Content | None = None
    message: Reply | str | None = None
    usage: dict[str, Any] | None = None
    error: Any = None


_INPUT_COUNTS = ("input_tokens", "cache_read_input_tokens", "cache_creation_input_tokens")
decode_event = msgspec.json.Decoder(Event).decode
decode_reply = msgspec.json.Decoder(Reply).decode


@dataclass
class OpenBlock:
    start: Content
    call: int | None = None
    has_arguments: bool = False


class MessageReader(ReplyReader):
    def __init__(self, answer: Draft, *, json_only: bool = False) -> None:
        super().__init__(answer)
        self._blocks: dict[int, OpenBlock] = {}
        self._report: dict[str, Any] = {"usage": {}}
        self._json = Unfenced(answer.text) if json_only else None
        self._write = self._json.feed if self._json else answer.text

    def read_event(self, data: bytes) -> None:
        if self.over or data == b"[DONE]":
            return
        event = decode_event(data)
        if event.error or event.type == "error":
            raise ErrorInReply(data)
        match event.type:
            case "content_block_delta" if event.delta:
                self._extend(event.index, event.delta)
            case "content_block_start" if event.content_block:
                self._open(event.index, event.content_block)
            case "content_block_stop":
                self._close(event.index)
            case "message_start" if isinstance(event.message, Reply):
                self._report["model"] = event.message.model
                self._read_usage(event.message.usage, last=False)
            case "message_delta":
                self._read_usage(event.usage, last=True)
                if event.delta:
                    self._end(event.delta.stop_reason, event.delta.stop_sequence)
            case "message_stop":
                self.whole = self.over = True

    def read_whole(self, body: bytes) -> None:
        reply = decode_reply(body)
        self._report["model"] = reply.model
        self._read_usage(reply.usage, last=True)
        if reply.error:
            raise ErrorInReply(body)
        for block in reply.content:
            self._open(0, block)
            self._close(0)
        self._end(reply.stop_reason, reply.stop_sequence)
        self.whole |= bool(reply.content)

    def finish(self) -> None:
        for index in list(self._blocks):
            self._close(index)
        if self._json:
            self._json.finish()

    def _open(self, index: int, start: Content) -> None:
        if start.type in ("tool_use", "thinking", "redacted_thinking"):
            msgspec.convert([start.id, start.name, start.signature, start.data], list[str | None])
        block = self._blocks[index] = OpenBlock(start)
        if start.type == "tool_use":
            block.call = self.answer.open_call(start.id, start.name or "")
        self._add_text(start)

    def _add_text(self, content: Content) -> bool:
        if content.text and isinstance(content.text, str):
            self._write(content.text)
        elif content.thinking and isinstance(content.thinking, str):
            self.answer.add(Reasoning(content.thinking))
        else:
            return False
        return True

    def _extend(self, index: int, delta: Content) -> None:
        if not self._add_text(delta) and (block := self._blocks.get(index)):
            if delta.signature and block.start.type == "thinking":
                block.start.signature = (block.start.signature or "") + msgspec.convert(delta.signature, str)
            elif delta.partial_json and block.call is not None:
                block.has_arguments = True
                self.answer.add(ToolArguments(block.call, delta.partial_json))

    def _close(self, index: int) -> None:
        if (block := self._blocks.pop(index, None)) is None:
            return
        if block.call is not None and not block.has_arguments:
            self.answer.add(ToolArguments(block.call, msgspec.json.encode(block.start.input or {}).decode()))
        elif block.start.type == "thinking":
            self.answer.add(ReasoningEnd(block.start.signature or None))
        elif block.start.type == "redacted_thinking":
            self.answer.add(ReasoningEnd(redacted=block.start.data))

    def _end(self, reason: str | None, stop_sequence: str | None) -> None:
        if reason:
            self.whole = True
            self.answer.finish_reason = FINISH_REASONS.get(reason, "stop")
            self.answer.stop_sequence = stop_sequence

    def _read_usage(self, reported: dict[str, Any] | None, *, last: bool) -> None:
        """Counts are running totals, so the latest of each stands."""
        if reported is None:
            return
        reported = present(**reported)
        # Some vendors close with an input of 0 and nothing cached, where they mean "as before".
        if not any(reported.get(name) for name in _INPUT_COUNTS):
            reported = {name: value for name, value in reported.items() if name not in _INPUT_COUNTS}
        self._report["usage"] |= reported
        self.answer.report = Report(MESSAGES, self._report)
        usage = msgspec.convert(self._report["usage"], ReportedUsage)
        cached, written = usage.cache_read_input_tokens or 0, usage.cache_creation_input_tokens or 0
        self.answer.usage = Usage(
            (usage.input_tokens or 0) + cached + written,
            usage.output_tokens or 0,
            cached,
            written,
            usage.output_tokens_details.thinking_tokens if usage.output_tokens_details else 0,
            estimated=not last,
        )
