"""Answers as responses. A whole one is the end of its stream, so the two can't differ."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct, field

from natterjack_contracts.chat import (
    ChatEvent,
    ChatResult,
    Extra,
    Reasoning,
    ReasoningEnd,
    Refusal,
    Routed,
    Text,
    ToolArguments,
    ToolCall,
    ToolSignature,
)
from natterjack_contracts.errors import Code, Problem
from natterjack_contracts.messages import ReasoningPart, TextPart
from natterjack_contracts.usage import Usage
from natterjack_protocols.answer import Answer
from natterjack_protocols.call_order import CallOrder, CallSignature, OrderedEvent
from natterjack_protocols.framing import sse
from natterjack_protocols.openai.errors import error_body
from natterjack_protocols.openai.responses.seal import Thought, seal
from natterjack_protocols.openai.responses.write_items import OutputCall, OutputMessage, OutputReasoning, Step
from natterjack_protocols.rendering import Renderer

ID_PREFIX = "resp_"
_INCOMPLETE = {"length": "max_output_tokens", "content_filter": "content_filter"}
_ERROR_CODES = {400: "invalid_prompt", 429: "rate_limit_exceeded"}  # the SDKs know a closed set

AnyItem = OutputMessage | OutputReasoning | OutputCall


class ResponseObject(Struct):
    """For the schema. The reply itself also repeats the request's options."""

    id: str
    object: str
    created_at: int
    model: str
    status: str
    output: list[dict[str, Any]]
    usage: dict[str, Any] | None
    error: dict[str, str] | None
    incomplete_details: dict[str, str] | None


class ResponseEvents(Renderer):
    """Each frame is one event, so a `sequence_number` is the count of frames before it."""

    options: dict[str, Any]
    key: bytes  # seals this user's reasoning
    listed_model: str  # `model` may be an alias of it

    route: str = ""
    sent: int = 0
    order: CallOrder = field(default_factory=CallOrder)
    items: list[AnyItem] = field(default_factory=list)
    ending: dict[str, Any] = field(default_factory=dict)

    def response(self, status: str = "in_progress") -> dict[str, Any]:
        """As it stands. `status` counts until it has ended."""
        return {
            "id": ID_PREFIX + self.job_id,
            "object": "response",
            "created_at": self.created,
            "model": self.model,
            "status": status,
            "output": [item.describe() for item in self.items],
            "usage": None,
            "error": None,
            "incomplete_details": None,
            **self.options,
            **self.ending,
        }

    def whole(self, answer: Answer) -> dict[str, Any]:
        self.job_id, self.model, self.created = answer.job_id, answer.model, answer.created
        for event in _events_of(answer):
            self.add(event)
        self.end(answer.result)
        return self.response()

    def start(self) -> list[bytes]:
        first = "queued" if self.options["background"] else "in_progress"
        return self._frames(
            [("created", {"response": self.response(first)}), ("in_progress", {"response": self.response()})]
        )

    def event(self, event: ChatEvent) -> list[bytes]:
        return self._frames(self.add(event))

    def finish(self, result: ChatResult) -> list[bytes]:
        steps = self.end(result)
        return self._frames([*steps, (self.ending["status"], {"response": self.response()})])

    def fail(self, problem: Problem) -> list[bytes]:
        self.end_badly(problem)
        return self._frames([("failed", {"response": self.response()})])

    def interrupt(self, problem: Problem) -> list[bytes]:
        """The response goes on without this gateway, so the event takes no number from it."""
        error = error_body(problem)["error"]
        return [sse(error | {"type": "error", "sequence_number": self.sent - 1, "error": error}, "error")]

    def add(self, event: ChatEvent) -> list[Step]:
        return [step for ordered in self.order.add(event) for step in self._steps(ordered)]

    def end(self, result: ChatResult) -> list[Step]:
        reason = _INCOMPLETE.get(result.finish_reason)
        status = "incomplete" if reason else "completed"
        steps = [step for ordered in self.order.finish() for step in self._steps(ordered)] + self._close(status)
        details = {"reason": reason} if reason else None
        self.ending = {"status": status, "incomplete_details": details, "usage": _usage(result.usage)}
        return steps

    def end_badly(self, problem: Problem) -> None:
        if item := self._current():
            item.status = "incomplete"
        if problem.code == Code.CANCELLED:
            self.ending = {"status": "cancelled"}
        else:
            error = {"code": _ERROR_CODES.get(problem.status, "server_error"), "message": problem.message}
            self.ending = {"status": "failed", "error": error}

    def _frames(self, steps: list[Step]) -> list[bytes]:
        first, self.sent = self.sent, self.sent + len(steps)
        return [
            sse({"type": (kind := f"response.{name}"), "sequence_number": number, **fields}, kind)
            for number, (name, fields) in enumerate(steps, first)
        ]

    def _steps(self, event: OrderedEvent) -> list[Step]:
        item = self._current()
        match event:
            case Text() | Refusal():
                refuses = type(event) is Refusal
                goes_on = isinstance(item, OutputMessage) and item.is_refusal == refuses
                return ([] if goes_on else self._open(OutputMessage(refuses))) + self._extend(event.text)
            case Reasoning():
                opening = [] if isinstance(item, OutputReasoning) else self._open(OutputReasoning())
                return opening + self._extend(event.text)
            case ReasoningEnd(redacted=None) if isinstance(item, OutputReasoning):
                item.signature = event.signature
                return self._close()
            case ReasoningEnd() if event.signature or event.redacted:
                return self._open(OutputReasoning(event.signature, event.redacted)) + self._close()
            case CallSignature():
                return self._open(OutputReasoning(event.signature, call_id=event.call_id)) + self._close()
            case ToolCall():
                return self._open(OutputCall(event.id, event.name))
            case ToolArguments():
                return self._extend(event.text)
            case Routed():
                self.route = event.route
            case Extra("message", {"annotations": list(notes)}) if isinstance(item, OutputMessage):
                cited = [note["url_citation"] for note in notes if isinstance(note, dict) and "url_citation" in note]
                return self._placed([item.cite(citation) for citation in cited])
        return []

    def _current(self) -> AnyItem | None:
        return self.items[-1] if self.items and self.items[-1].status == "in_progress" else None

    def _open(self, item: AnyItem) -> list[Step]:
        steps = self._close()
        item.id = f"{item.prefix}_{self.job_id}_{len(self.items)}"
        self.items.append(item)
        return [*steps, ("output_item.added", {"output_index": len(self.items) - 1, "item": item.describe()})]

    def _extend(self, text: str) -> list[Step]:
        return self._placed(self.items[-1].extend(text))

    def _close(self, status: str = "completed") -> list[Step]:
        if (item := self._current()) is None:
            return []
        item.status = status
        if isinstance(item, OutputReasoning):
            thought = Thought(self.listed_model, self.route, item.text, item.signature, item.redacted, item.call_id)
            item.sealed = seal(thought, self.key)
        done = {"output_index": len(self.items) - 1, "item": item.describe()}
        return [*self._placed(item.close()), ("output_item.done", done)]

    def _placed(self, steps: list[Step]) -> list[Step]:
        place = {"item_id": self.items[-1].id, "output_index": len(self.items) - 1}
        return [(name, place | fields) for name, fields in steps]


def _usage(usage: Usage) -> dict[str, Any]:
    return {
        "input_tokens": usage.input_tokens,
        "input_tokens_details": {"cached_tokens": usage.cached_tokens, "cache_write_tokens": usage.cache_write_tokens},
        "output_tokens": usage.output_tokens,
        "output_tokens_details": {"reasoning_tokens": usage.reasoning_tokens},
        "total_tokens": usage.total_tokens,
    } | ({"estimated": True} if usage.estimated else {})


def _events_of(answer: Answer) -> Iterator[ChatEvent]:
    yield Routed(answer.route)
    extras = answer.extras.get("message")
    for index, block in enumerate(answer.blocks):
        if isinstance(block, TextPart):
            yield Text(block.text)
            if extras:
                yield Extra("message", extras)
                extras = None
        elif isinstance(block, ReasoningPart):
            if block.text:
                yield Reasoning(block.text)
            yield ReasoningEnd(block.signature, block.redacted)
        else:
            yield ToolCall(index, block.id, block.name)
            if block.signature:
                yield ToolSignature(index, block.signature)
            yield ToolArguments(index, block.arguments)
    if answer.refusal:
        yield Refusal(answer.refusal)
