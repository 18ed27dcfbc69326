"""Answers as Anthropic's messages, whole and streamed."""

from collections.abc import Iterator
from typing import Any, ClassVar

from msgspec import field, to_builtins

from natterjack_contracts.chat import (
    ChatEvent,
    ChatResult,
    Cited,
    Reasoning,
    ReasoningEnd,
    Refusal,
    Relayed,
    Routed,
    Searched,
    Searching,
    Text,
    ToolArguments,
    ToolCall,
)
from natterjack_contracts.errors import Code, Failure, Problem
from natterjack_contracts.messages import ReasoningPart, TextPart
from natterjack_contracts.usage import Usage
from natterjack_protocols.answer import Answer
from natterjack_protocols.anthropic import searches
from natterjack_protocols.anthropic.errors import error_body
from natterjack_protocols.anthropic.shapes import CALL_SIGNATURE, AnthropicReply, AnthropicUsage
from natterjack_protocols.call_order import CallOrder, CallSignature, OrderedEvent, parse_arguments
from natterjack_protocols.costly import cost_field
from natterjack_protocols.framing import encode_json, named_events, sse
from natterjack_protocols.relay import decode_entry
from natterjack_protocols.rendering import Renderer

_STOP_REASONS = {"stop": "end_turn", "length": "max_tokens", "tool_calls": "tool_use", "content_filter": "refusal"}


def reply_of(answer: Answer) -> dict[str, Any]:
    """The provider's own message when it was relayed."""
    result = answer.result
    reply: dict[str, Any] = decode_entry(result.closing) if result.closing else to_builtins(whole_message(answer))
    return reply | {"model": answer.model, "usage": usage_of(result, reply.get("usage"))}


def usage_of(result: ChatResult, reported: dict[str, Any] | None = None) -> dict[str, Any]:
    usage: dict[str, Any] = reported if reported and not result.usage.estimated else to_builtins(_usage(result.usage))
    return usage | {"server_tool_use": searches.usage(result.web_searches)} if result.web_searches else usage


def whole_message(answer: Answer) -> AnthropicReply:
    result = answer.result
    return AnthropicReply(
        id=f"msg_{answer.job_id}",
        model=answer.model,
        content=list(_content_with_searches(answer) if answer.has_searched else _content(answer)),
        stop_reason=_stop_reason(result, refused=bool(answer.refusal)),
        stop_sequence=result.stop_sequence,
        usage=_usage(result.usage),
    )


def _content(answer: Answer) -> Iterator[dict[str, Any]]:
    for block in answer.blocks:
        if isinstance(block, TextPart):
            yield {"type": "text", "text": block.text}
        elif isinstance(block, ReasoningPart):
            if block.redacted is not None:
                yield _redacted(block.redacted)
            elif block.text or block.signature:
                yield {"type": "thinking", "thinking": block.text, "signature": block.signature or ""}
        else:
            if block.signature:
                yield _call_signature(CallSignature(block.id, block.signature))
            if (arguments := _tool_input(block.arguments)) is None:
                _fail_unless_cut(answer.result)
            yield {"type": "tool_use", "id": block.id, "name": block.name, "input": arguments or {}}
    if answer.refusal:
        yield {"type": "text", "text": answer.refusal}


def _content_with_searches(answer: Answer) -> Iterator[dict[str, Any]]:
    """Each search and each citation ends a stretch of ordinary blocks."""
    stretch, count = Answer("", "", 0), 0
    for event in (*answer.events, None):
        if event is not None and not isinstance(event, Searching | Searched | Cited):
            stretch.add(event)
            continue
        stretch.result = answer.result
        blocks, stretch = list(_content(stretch)), Answer("", "", 0)
        if isinstance(event, Searching):
            blocks.append(searches.call_block(event, searches.call_id(answer.job_id, count := count + 1)))
        elif isinstance(event, Searched):
            blocks.append(searches.result_block(event, searches.call_id(answer.job_id, count)))
        elif event and blocks:
            blocks[-1]["citations"] = searches.citations(event)
        yield from blocks


def _redacted(data: str) -> dict[str, Any]:
    return {"type": "redacted_thinking", "data": data}


def _call_signature(signed: CallSignature) -> dict[str, Any]:
    return _redacted(f"{CALL_SIGNATURE}{signed.signature} {signed.call_id}")


def _tool_input(arguments: str) -> dict[str, Any] | None:
    return parse_arguments(arguments.strip() or "{}")


def _fail_unless_cut(result: ChatResult) -> None:
    """The SDKs make an object of whatever part of an input they can read, so the client would run half a call."""
    if result.finish_reason not in ("length", "content_filter"):
        raise Failure(Code.PROVIDER_ERROR, "The model called a tool with arguments that are not a JSON object.")


def _stop_reason(result: ChatResult, *, refused: bool) -> str:
    if result.finish_reason == "stop" and (refused or result.stop_sequence):
        return "refusal" if refused else "stop_sequence"
    return _STOP_REASONS[result.finish_reason]


def _usage(usage: Usage) -> AnthropicUsage:
    return AnthropicUsage(
        max(usage.input_tokens - usage.cached_tokens - usage.cache_write_tokens, 0),
        usage.output_tokens,
        usage.cache_write_tokens,
        usage.cached_tokens,
        {"thinking_tokens": usage.reasoning_tokens} if usage.reasoning_tokens else None,
        usage.estimated,
    )


def _frame(kind: str, **fields: Any) -> bytes:
    return sse({"type": kind, **fields}, kind)


class MessageEvents(Renderer):
    keep_alive: ClassVar[bytes] = _frame("ping")

    order: CallOrder = field(default_factory=CallOrder)
    started: bool = False
    index: int = -1
    open_block: str | None = None
    arguments: list[str] = field(default_factory=list)
    has_broken_call: bool = False
    refused: bool = False
    input_tokens: int = 0
    search_count: int = 0

    def event(self, event: ChatEvent) -> list[bytes]:
        if type(event) is Relayed:
            return self._relay(event)
        if type(event) is Routed:
            self.input_tokens = event.input_tokens
            return []
        return [frame for ordered in self.order.add(event) for frame in self._frames(ordered)]

    def finish(self, result: ChatResult) -> list[bytes]:
        frames = self._start_message()
        if result.closing:
            last = decode_entry(result.closing)
            last["usage"] = usage_of(result, last.get("usage")) | cost_field(result)
            return [*frames, sse(last, "message_delta"), _frame("message_stop")]
        frames += [frame for ordered in self.order.finish() for frame in self._frames(ordered)]
        frames += self._close()
        if self.has_broken_call:
            _fail_unless_cut(result)
        delta = {"stop_reason": _stop_reason(result, refused=self.refused), "stop_sequence": result.stop_sequence}
        usage = usage_of(result) | cost_field(result)
        return [*frames, _frame("message_delta", delta=delta, usage=usage), _frame("message_stop")]

    def fail(self, problem: Problem) -> list[bytes]:
        return [sse(error_body(problem), "error")]

    def _relay(self, event: Relayed) -> list[bytes]:
        """It follows the blocks, as the rest of a lost worker's answer comes as our own events."""
        if event.name == "message_start":
            self.started, start = True, decode_entry(event.data)
            return [sse(start | {"message": start["message"] | {"model": self.model}}, event.name)]
        frames = self._start_message()
        if event.name == "content_block_start":
            self.index, self.open_block = self.index + 1, decode_entry(event.data)["content_block"].get("type")
        elif event.name == "content_block_stop":
            self.open_block = None
        return frames + named_events(event.name, event.data.split(b"\n"))

    def _start_message(self) -> list[bytes]:
        """It waits for the first output, as a provider of the same protocol sends its own."""
        if self.started:
            return []
        self.started = True
        usage = _usage(Usage(self.input_tokens))
        message = AnthropicReply(id=f"msg_{self.job_id}", model=self.model, content=[], usage=usage)
        return [_frame("message_start", message=message)]

    def _frames(self, event: OrderedEvent) -> list[bytes]:
        match event:
            case Text() | Refusal():
                self.refused |= type(event) is Refusal
                return [*self._continue("text", text=""), self._delta("text_delta", text=event.text)]
            case Reasoning():
                return [*self._think(), self._delta("thinking_delta", thinking=event.text)]
            case ReasoningEnd(redacted=str(data)):
                return self._open(_redacted(data)) + self._close()
            case ReasoningEnd(signature=str(signature)):
                return [*self._think(), self._delta("signature_delta", signature=signature), *self._close()]
            case ReasoningEnd() if self.open_block == "thinking":
                return self._close()
            case CallSignature():
                return self._open(_call_signature(event)) + self._close()
            case ToolCall():
                return self._open({"type": "tool_use", "id": event.id, "name": event.name, "input": {}})
            case ToolArguments() if self.arguments or event.text.strip():  # the SDK can't parse blanks alone
                self.arguments.append(event.text)
                return [self._delta("input_json_delta", partial_json=event.text)]
            case Searching():
                self.search_count += 1
                call = searches.call_block(event, searches.call_id(self.job_id, self.search_count))
                opening, query = self._open(call | {"input": {}}), encode_json(call["input"]).decode()
                return [*opening, self._delta("input_json_delta", partial_json=query), *self._close()]
            case Searched():
                own_id = searches.call_id(self.job_id, self.search_count)
                return self._open(searches.result_block(event, own_id)) + self._close()
            case Cited() if self.open_block == "text":  # a citation is about its whole block
                return [
                    self._delta("citations_delta", citation=one) for one in searches.citations(event)
                ] + self._close()
        return []

    def _think(self) -> list[bytes]:
        return self._continue("thinking", thinking="", signature="")

    def _continue(self, kind: str, **empty: str) -> list[bytes]:
        return [] if self.open_block == kind else self._open({"type": kind, **empty})

    def _open(self, block: dict[str, Any]) -> list[bytes]:
        frames = self._start_message() + self._close()
        self.index += 1
        self.open_block = block["type"]
        return [*frames, _frame("content_block_start", index=self.index, content_block=block)]

    def _delta(self, kind: str, **fields: object) -> bytes:
        return _frame("content_block_delta", index=self.index, delta={"type": kind, **fields})

    def _close(self) -> list[bytes]:
        if self.open_block is None:
            return []
        if self.arguments and _tool_input("".join(self.arguments)) is None:
            self.has_broken_call = True
        self.open_block, self.arguments = None, []
        return [_frame("content_block_stop", index=self.index)]
