"""Answers as responses. A whole one is the end of its stream, so the two can't differ."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct, field

from natterjack_contracts.chat import (
    ChatEvent,
    ChatResult,
    Cited,
    Extra,
    Notice,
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
    ToolSignature,
)
from natterjack_contracts.errors import Code, Problem
from natterjack_contracts.messages import ReasoningPart, TextPart
from natterjack_contracts.usage import Usage
from natterjack_protocols.answer import Answer
from natterjack_protocols.call_order import CallOrder, CallSignature, OrderedEvent
from natterjack_protocols.costly import cost_field
from natterjack_protocols.framing import encode_json, named_events, sse
from natterjack_protocols.openai.errors import error_body
from natterjack_protocols.openai.responses.seal import Thought, seal
from natterjack_protocols.openai.responses.tools import ToolShape
from natterjack_protocols.openai.responses.write_items import (
    OutputCall,
    OutputMessage,
    OutputPicture,
    OutputReasoning,
    OutputSearch,
    Step,
    pictures_in,
)
from natterjack_protocols.overflow import OVERFLOW, is_overflow
from natterjack_protocols.relay import decode_entry
from natterjack_protocols.rendering import Renderer

ID_PREFIX = "resp_"
_INCOMPLETE = {"length": "max_output_tokens", "content_filter": "content_filter"}
_ERROR_CODES = {400: "invalid_prompt", 429: "rate_limit_exceeded"}  # the SDKs know a closed set

_OPENINGS = ("response.queued", "response.created", "response.in_progress")

AnyItem = OutputMessage | OutputReasoning | OutputCall | OutputSearch | OutputPicture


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
    tools: dict[str, ToolShape] = field(default_factory=dict)  # those that are not plain functions
    relayed: dict[str, Any] | None = None  # the provider's own response, as it stands
    opens_late: bool = False  # with the first output, as a provider of this protocol sends its own opening
    opened: bool = False

    @property
    def provider_id(self) -> str | None:
        """Its id at a provider that has stored it."""
        return self.relayed.get("id") if self.relayed and self.relayed.get("store") is True else None

    def response(self, status: str = "in_progress") -> dict[str, Any]:
        """As it stands. `status` counts until it has ended."""
        own = {
            "id": ID_PREFIX + self.job_id,
            "object": "response",
            "created_at": self.created,
            "completed_at": None,
            "model": self.model,
            "status": status,
            "output": [item.describe() for item in self.items],
            "usage": None,
            "error": None,
            "incomplete_details": None,
            **self.options,
        }
        if self.relayed is None:
            return own | self.ending
        # The provider's values stand, but for what only Natterjack knows or does.
        ours = {"model", "previous_response_id"} if own["previous_response_id"] else {"model"}
        if own["background"]:
            ours |= {"id", "background", "status", "store"}
        return own | {name: value for name, value in self.relayed.items() if name not in ours} | self.ending

    def whole(self, answer: Answer) -> dict[str, Any]:
        self.job_id, self.model, self.created = answer.job_id, answer.model, answer.created
        for event in answer.events if answer.has_searched else _events_of(answer):
            self.add(event)
        self.end(answer.result)
        return self.response()

    def start(self) -> list[bytes]:
        return [] if self.opens_late else self._frames(self._opening())

    def event(self, event: ChatEvent) -> list[bytes]:
        if type(event) is Relayed:
            return self._relay(event)
        opening = [] if self.opened or isinstance(event, Routed | Notice) else self._opening()
        return self._frames(opening + self.add(event))

    def finish(self, result: ChatResult) -> list[bytes]:
        steps = self._opening() + self.end(result)
        self.ending["usage"] |= cost_field(result)
        name = "incomplete" if self.ending["status"] == "incomplete" else "completed"
        return self._frames([*steps, (name, {"response": self.response()})])

    def fail(self, problem: Problem) -> list[bytes]:
        steps = self._opening()
        self.end_badly(problem)
        return self._frames([*steps, ("failed", {"response": self.response()})])

    def refuse(self, problem: Problem) -> list[bytes]:
        """A whole stream that only fails. The SDKs raise on the `error` event."""
        opening = self._frames(self._opening())
        self.sent += 1
        return [*opening, *self.interrupt(problem), *self.fail(problem)]

    def interrupt(self, problem: Problem) -> list[bytes]:
        """The response goes on without this gateway, so the event takes no number from it."""
        error = error_body(problem)["error"]
        return [sse(error | {"type": "error", "sequence_number": max(self.sent - 1, 0), "error": error}, "error")]

    def add(self, event: ChatEvent) -> list[Step]:
        if type(event) is Relayed:
            self._follow(event)
            return []
        return [step for ordered in self.order.add(event) for step in self._steps(ordered)]

    def end(self, result: ChatResult) -> list[Step]:
        reason = _INCOMPLETE.get(result.finish_reason)
        status = "incomplete" if reason else "completed"
        steps = [step for ordered in self.order.finish() for step in self._steps(ordered)] + self._close(status)
        details = {"reason": reason} if reason else None
        completed_at = None if reason else self.created + int(result.seconds)
        self.ending = {"status": status, "incomplete_details": details, "completed_at": completed_at}
        if result.closing:
            self.relayed = decode_entry(result.closing)
            self.ending = {name: self.relayed.get(name, ours) for name, ours in self.ending.items()}
        self.ending["usage"] = usage_of(result, (self.relayed or {}).get("usage"))
        return steps

    def end_badly(self, problem: Problem) -> None:
        if item := self._current():
            item.status = "incomplete"
        if problem.code == Code.CANCELLED:
            self.ending = {"status": "cancelled"}
        else:
            code = OVERFLOW if is_overflow(problem) else _ERROR_CODES.get(problem.status, "server_error")
            error = {"code": code, "message": problem.message}
            self.ending = {"status": "failed", "error": error}

    def _opening(self) -> list[Step]:
        if self.opened:
            return []
        self.opened = True
        first = "queued" if self.options["background"] else "in_progress"
        return [("created", {"response": self.response(first)}), ("in_progress", {"response": self.response()})]

    def _follow(self, event: Relayed) -> dict[str, Any] | None:
        """Keeps what a failure or a reader in the background must show. Gives an event that holds the response."""
        if event.name in _OPENINGS:
            told = decode_entry(event.data)
            self.relayed = told.get("response") or {}
            return told
        if event.name == "response.output_item.done" and self.relayed is not None:
            self.relayed["output"] = [*(self.relayed.get("output") or ()), decode_entry(event.data).get("item")]
        return None

    def _relay(self, event: Relayed) -> list[bytes]:
        data, frames = event.data, []
        if (told := self._follow(event)) is None:
            frames = self._frames(self._opening())
        elif self.options["background"]:
            return []
        else:
            self.opened, data = True, encode_json(told | {"response": self.response()})
        lines = enumerate(data.split(b"\n"), self.sent)
        numbered = [b'%b,"sequence_number":%d}' % (line[:-1], number) for number, line in lines]
        self.sent += len(numbered)
        return frames + named_events(event.name, numbered)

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
                return self._open(OutputCall(event.id, event.name, self.tools.get(event.name)))
            case ToolArguments():
                return self._extend(event.text)
            case Searching():
                return self._open(OutputSearch(event.is_web, event.query)) + self._extend("")
            case Searched() if isinstance(item, OutputSearch):
                item.findings = event.findings
                return self._close("failed" if event.error else "completed")
            case Cited() if isinstance(item, OutputMessage):
                return self._placed([item.cite_finding(finding, event.length) for finding in event.findings])
            case Routed():
                self.route = event.route
            case Extra("message", fields):
                steps = (
                    self._placed(item.cite_all(fields.get("annotations"))) if isinstance(item, OutputMessage) else []
                )
                for picture in pictures_in(fields.get("images"), self.listed_model):
                    steps += self._open(picture) + self._close()
                return steps
        return []

    def _current(self) -> AnyItem | None:
        return self.items[-1] if self.items and self.items[-1].status == "in_progress" else None

    def _open(self, item: AnyItem) -> list[Step]:
        steps = self._close()
        item.id = f"{item.prefix}_{self.job_id}_{len(self.items)}"
        self.items.append(item)
        return steps if item.opens_whole else [*steps, self._whole_item("output_item.added")]

    def _whole_item(self, step: str) -> Step:
        return step, {"output_index": len(self.items) - 1, "item": self.items[-1].describe()}

    def _extend(self, text: str) -> list[Step]:
        return self._placed(self.items[-1].extend(text))

    def _close(self, status: str = "completed") -> list[Step]:
        if (item := self._current()) is None:
            return []
        opening = [self._whole_item("output_item.added")] if item.opens_whole else []
        item.status = status
        if isinstance(item, OutputReasoning):
            thought = Thought(self.listed_model, self.route, item.text, item.signature, item.redacted, item.call_id)
            item.sealed = seal(thought, self.key)
        return [*opening, *self._placed(item.close()), self._whole_item("output_item.done")]

    def _placed(self, steps: list[Step]) -> list[Step]:
        place = {"item_id": self.items[-1].id, "output_index": len(self.items) - 1}
        return [(name, place | fields) for name, fields in steps]


def usage_of(result: ChatResult, reported: dict[str, Any] | None = None) -> dict[str, Any]:
    billed = _usage(result.usage)
    return billed if result.usage.estimated else billed | (reported or {})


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
    if extras:
        yield Extra("message", extras)
    if answer.refusal:
        yield Refusal(answer.refusal)
