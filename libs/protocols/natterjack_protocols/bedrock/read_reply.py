"""A Converse reply, streamed or whole, as events. Each event of a stream comes as `{its type: its payload}`."""

import base64
import contextlib
from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec import Struct, field

from natterjack_contracts.chat import Extra, FinishReason, Reasoning, ReasoningEnd, ToolArguments
from natterjack_contracts.usage import Usage
from natterjack_protocols.anthropic.schemas import Unfenced
from natterjack_protocols.bedrock.families import CONVERSE, Entry
from natterjack_protocols.draft import Draft, Report
from natterjack_protocols.framing import encode_json
from natterjack_protocols.reading import ErrorInReply, ReplyReader

FINISH_REASONS: dict[str, FinishReason] = {
    "max_tokens": "length",
    "model_context_window_exceeded": "length",
    "guardrail_intervened": "content_filter",
    "content_filtered": "content_filter",
    "refusal": "content_filter",
}


class Camel(Struct, rename="camel"):
    pass


class Thought(Camel):
    text: str = ""
    signature: str = ""
    redacted_content: bytes = b""
    reasoning_text: "Thought | None" = None  # holds the first two in a whole reply


class ToolUse(Camel):
    tool_use_id: str | None = None
    name: str = ""
    input: Any = None
    type: str | None = None


class Text(Camel):
    text: str = ""


class Cited(Camel):
    content: list[Text] = field(default_factory=list)
    citations: list[Entry] = field(default_factory=list)


class Block(Camel):
    """Or the start of one, or a change to one."""

    text: str | None = None
    reasoning_content: Thought | None = None
    tool_use: ToolUse | None = None
    tool_result: Entry | list[Entry] | None = None
    citations_content: Cited | None = None
    citation: Entry | None = None


class Change(Camel):
    content_block_index: int = 0
    start: Entry | None = None
    delta: Block | None = None


class Turn(Camel):
    content: list[Entry] = field(default_factory=list)


class Output(Camel):
    message: Turn = field(default_factory=Turn)


class Reply(Camel):
    output: Output = field(default_factory=Output)
    stop_reason: str | None = None
    usage: Entry | None = None
    service_tier: Any = None
    trace: Any = None
    additional_model_response_fields: Any = None


class Event(Camel):
    content_block_start: Change | None = None
    content_block_delta: Change | None = None
    content_block_stop: Change | None = None
    message_stop: Reply | None = None
    metadata: Reply | None = None
    error: Any = None


class ReportedUsage(Camel):
    input_tokens: int = 0
    output_tokens: int = 0
    cache_read_input_tokens: int | None = None
    cache_write_input_tokens: int | None = None


decode_event = msgspec.json.Decoder(Event).decode
decode_reply = msgspec.json.Decoder(Reply).decode


@dataclass
class OpenBlock:
    call: int | None = None
    hosted: Entry | None = None  # a block that the client only has to send back
    arguments: str = ""
    thought: Thought | None = None


class ConverseReader(ReplyReader):
    """What chat completions has no field for goes to the message's `extra_content.bedrock`."""

    def __init__(self, answer: Draft, mark: str, *, json_only: bool = False) -> None:
        super().__init__(answer)
        self._mark = mark
        self._json = Unfenced(answer.text) if json_only else None
        self._blocks: dict[int, OpenBlock] = {}
        self._own: Entry = {}
        self._written = self._uncited = 0  # characters: so far, and up to the last citation's end
        self._cited_span = (0, 0)
        self._annotations: list[Entry] = []

    def read_event(self, data: bytes) -> None:
        event = decode_event(data)
        if event.error:
            raise ErrorInReply(data)
        if (change := event.content_block_delta) and change.delta:
            self._extend(self._blocks.setdefault(change.content_block_index, OpenBlock()), change.delta)
        elif (change := event.content_block_start) and change.start:
            self._blocks[change.content_block_index] = self._open(change.start)
        elif change := event.content_block_stop:
            self._close(self._blocks.pop(change.content_block_index, OpenBlock()))
        elif ending := event.message_stop or event.metadata:
            self._end(ending)
            self.over = self.whole and event.metadata is not None

    def read_whole(self, body: bytes) -> None:
        reply = decode_reply(body)
        for given in reply.output.message.content:
            self._close(self._open(given))
        self._end(reply)

    def finish(self) -> None:
        while self._blocks:
            self._close(self._blocks.pop(min(self._blocks)))
        if self._json:
            self._json.finish()
        if self._own:
            self.answer.add(Extra("message", {"extra_content": {"bedrock": self._own}}))
        if self._annotations:
            self.answer.add(Extra("message", {"annotations": self._annotations}))

    def _open(self, given: Entry) -> OpenBlock:
        start, block = msgspec.convert(given, Block), OpenBlock()
        if (use := start.tool_use) and use.type != "server_tool_use":
            block.call = self.answer.open_call(use.tool_use_id, use.name)
            if use.input is not None:
                self._extend(block, Block(tool_use=ToolUse(input=encode_json(use.input).decode())))
        elif cited := start.citations_content:
            if cited.content:
                self._uncited = self._written
            self._write("".join(piece.text for piece in cited.content))
            for citation in cited.citations:
                self._cite(citation)
        elif start.text is not None or start.reasoning_content:
            self._extend(block, start)
        else:
            block.hosted = given
        return block

    def _extend(self, block: OpenBlock, delta: Block) -> None:
        if delta.text:
            self._write(delta.text)
        elif piece := delta.reasoning_content:
            said, thought = piece.reasoning_text or piece, block.thought or Thought()
            self.answer.add(Reasoning(said.text))
            thought.signature += said.signature
            thought.redacted_content += piece.redacted_content
            block.thought = thought
        elif delta.tool_use and isinstance(text := delta.tool_use.input, str):
            block.arguments += text
            if block.call is not None:
                self.answer.add(ToolArguments(block.call, text))
        elif delta.citation:
            self._cite(delta.citation)
        elif isinstance(delta.tool_result, list) and isinstance(result := (block.hosted or {}).get("toolResult"), dict):
            result["content"] = [*result.get("content", ()), *delta.tool_result]

    def _close(self, block: OpenBlock) -> None:
        if block.call is not None and not block.arguments:
            self.answer.add(ToolArguments(block.call, "{}"))
        elif (thought := block.thought) and (redacted := thought.redacted_content):
            # Claude's is the text that its own API gives.
            data = self._mark + base64.b64encode(redacted).decode() if self._mark else redacted.decode()
            self.answer.add(ReasoningEnd(redacted=data))
        elif thought:
            self.answer.add(ReasoningEnd(self._mark + thought.signature if thought.signature else None))
        elif block.hosted:
            if block.arguments and isinstance(use := block.hosted.get("toolUse"), dict):
                with contextlib.suppress(msgspec.DecodeError):  # `max_tokens` cut it
                    use["input"] = msgspec.json.decode(block.arguments)
            self._own.setdefault("content", []).append(block.hosted)

    def _write(self, text: str) -> None:
        self._written += len(text)
        (self._json.feed if self._json else self.answer.text)(text)

    def _cite(self, citation: Entry) -> None:
        """A citation is for the text since the one before it."""
        self._own.setdefault("citations", []).append(citation)
        if self._written > self._uncited:
            self._cited_span, self._uncited = (self._uncited, self._written), self._written
        match citation:
            case {"location": {"web": {"url": str(url)} as page}}:
                cited = {"url": url, "title": citation.get("title") or page.get("domain") or url}
                cited["start_index"], cited["end_index"] = self._cited_span
                self._annotations.append({"type": "url_citation", "url_citation": cited})

    def _end(self, reply: Reply) -> None:
        answer = self.answer
        found = {"trace": reply.trace, "additional_model_response_fields": reply.additional_model_response_fields}
        self._own |= {name: value for name, value in found.items() if value}
        if reply.usage:
            usage = msgspec.convert(reply.usage, ReportedUsage)
            cached, written = usage.cache_read_input_tokens or 0, usage.cache_write_input_tokens or 0
            answer.usage = Usage(usage.input_tokens + cached + written, usage.output_tokens, cached, written)
            hosted = [block["toolUse"].get("name") for block in self._own.get("content", ()) if block.get("toolUse")]
            bill = {"usage": reply.usage, "serviceTier": reply.service_tier}
            answer.report = Report(CONVERSE, bill | {"grounded": int("nova_grounding" in hosted)})
        if reason := reply.stop_reason:
            if reason.startswith("malformed"):
                raise ErrorInReply.saying(f"it ended with {reason}")
            self.whole, answer.finish_reason = True, FINISH_REASONS.get(reason, "stop")
