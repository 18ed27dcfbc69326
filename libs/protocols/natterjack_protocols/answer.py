"""A chat's events, gathered into a whole answer."""

from collections.abc import Iterable
from typing import Any, Protocol, Self

from natterjack_contracts.chat import (
    ChatEvent,
    ChatResult,
    Extra,
    Grounding,
    Notice,
    Reasoning,
    ReasoningEnd,
    Refusal,
    Routed,
    Searching,
    Source,
    Text,
    ToolArguments,
    ToolCall,
    ToolSignature,
)
from natterjack_contracts.messages import ReasoningPart, TextPart, ToolCallPart

Block = TextPart | ReasoningPart | ToolCallPart


class EventSource(Protocol):
    async def next(self) -> list[ChatEvent] | None: ...

    def outcome(self) -> ChatResult: ...


# By finish reason, for a user to read.
CUT_SHORT = {
    "length": "The answer stopped at its token limit.",
    "content_filter": "The provider's content filter stopped the answer.",
}


class Answer:
    result: ChatResult  # once the job has ended well

    def __init__(self, job_id: str, model: str, created: int) -> None:
        self.job_id = job_id
        self.model = model
        self.created = created
        self.route = ""
        self.refusal = ""
        self.notices: list[str] = []
        self.sources: list[Source] = []
        self.extras: dict[str, dict[str, Any]] = {}
        self.events: list[ChatEvent] = []
        self.has_searched = False  # then only `events` tells all of it
        self._blocks: list[tuple[Block, list[str]]] = []
        self._calls: dict[int, tuple[ToolCallPart, list[str]]] = {}
        self._open: type[Block] | None = None

    async def collect(self, run: EventSource, preface: Iterable[ChatEvent] = ()) -> Self:
        events: Iterable[ChatEvent] | None = preface
        while events is not None:
            for event in events:
                self.add(event)
            events = await run.next()
        self.result = run.outcome()
        return self

    def add(self, event: ChatEvent) -> None:
        self.events.append(event)
        match event:
            case Text():
                self._pieces(TextPart).append(event.text)
            case Routed():
                self.route = event.route
            case Reasoning():
                self._pieces(ReasoningPart).append(event.text)
            case ReasoningEnd():
                if event.redacted is not None:
                    self._open = None
                self._pieces(ReasoningPart)
                block, self._open = self._blocks[-1][0], None
                assert isinstance(block, ReasoningPart)
                block.signature, block.redacted = event.signature, event.redacted
            case ToolCall():
                self._calls[event.index] = (ToolCallPart(event.id, event.name, ""), [])
                self._blocks.append(self._calls[event.index])
                self._open = None
            case ToolArguments():
                self._calls[event.index][1].append(event.text)
            case ToolSignature():
                self._calls[event.index][0].signature = event.signature
            case Refusal():
                self.refusal += event.text
            case Extra():
                _merge(self.extras.setdefault(event.level, {}), event.fields)
            case Notice():
                self.notices.append(event.text)
            case Searching():
                self.has_searched, self._open = True, None
            case Grounding():
                self.sources += event.sources

    @property
    def blocks(self) -> list[Block]:
        """Text, reasoning and tool calls, in the order that the model made them."""
        for block, pieces in self._blocks:
            if isinstance(block, ToolCallPart):
                block.arguments = "".join(pieces)
            else:
                block.text = "".join(pieces)
        return [block for block, _ in self._blocks]

    @property
    def text(self) -> str:
        return self._joined(TextPart)

    @property
    def reasoning(self) -> str:
        return self._joined(ReasoningPart)

    def _joined(self, kind: type[Block]) -> str:
        return "".join(piece for block, pieces in self._blocks if type(block) is kind for piece in pieces)

    def _pieces(self, kind: type[TextPart | ReasoningPart]) -> list[str]:
        if self._open is not kind:
            self._open = kind
            self._blocks.append((kind(""), []))
        return self._blocks[-1][1]


def _merge(into: dict[str, Any], more: dict[str, Any]) -> None:
    for name, value in more.items():
        if isinstance(value, dict) and isinstance(into.get(name), dict):
            _merge(into[name], value)
        elif isinstance(value, list) and isinstance(into.get(name), list):
            into[name] += value
        elif value is not None or name not in into:
            into[name] = value
