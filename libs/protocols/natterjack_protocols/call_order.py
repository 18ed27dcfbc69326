"""For APIs that stream one block at a time. A provider may interleave its tool calls with each other and with text."""

from typing import Any, TypeAlias

import msgspec
from msgspec import Struct, field

from natterjack_contracts.chat import ChatEvent, Extra, Notice, Routed, ToolArguments, ToolCall, ToolSignature
from natterjack_contracts.errors import Code, Failure


class CallSignature(Struct):
    """A tool call's signature as a block of its own: before the call when it is known by then, else after it."""

    call_id: str
    signature: str


OrderedEvent: TypeAlias = ChatEvent | CallSignature


def parse_arguments(text: str) -> dict[str, Any] | None:
    """None unless they are a whole JSON object."""
    try:
        return msgspec.json.decode(text, type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError):
        return None


class CallOrder(Struct):
    """Gives the same events, with each call's arguments right behind it. Only an unfinished call holds others back."""

    ids: dict[int, str] = field(default_factory=dict)
    current: int | None = None
    arguments: list[str] = field(default_factory=list)
    unsent: list[ToolCall] = field(default_factory=list)  # the current call, while its signature may still come first
    late: list[CallSignature] = field(default_factory=list)
    held: list[ChatEvent] = field(default_factory=list)

    def add(self, event: ChatEvent) -> list[OrderedEvent]:
        if isinstance(event, Routed | Notice) or (isinstance(event, Extra) and "images" not in event.fields):
            return [event]
        if isinstance(event, ToolArguments) and event.index in self.ids:
            return self._add_arguments(event)
        if isinstance(event, ToolSignature) and event.index in self.ids:
            signature = CallSignature(self.ids[event.index], event.signature)
            if self.current is None or self.unsent:
                return [signature]
            self.late.append(signature)
            return []
        if self.current is not None and (self.held or parse_arguments("".join(self.arguments)) is None):
            self.held.append(event)
            return []
        ready = self._end_call()
        if not isinstance(event, ToolCall):
            return [*ready, event]
        self.ids[event.index], self.current, self.unsent = event.id, event.index, [event]
        return ready

    def finish(self) -> list[OrderedEvent]:
        ready = self._end_call()
        while self.held:
            held, self.held = self.held, []
            for event in held:
                ready += self.add(event)
            ready += self._end_call()
        return ready

    def _add_arguments(self, event: ToolArguments) -> list[OrderedEvent]:
        if event.index != self.current:
            if event.text.strip():
                raise Failure(Code.PROVIDER_ERROR, "The model added to a tool call's arguments after their end.")
            return []
        self.arguments.append(event.text)
        unsent, self.unsent = self.unsent, []
        return [*unsent, event]

    def _end_call(self) -> list[OrderedEvent]:
        if self.current is None:
            return []
        ready: list[OrderedEvent] = [*self.unsent, *self.late]
        self.current, self.arguments, self.unsent, self.late = None, [], [], []
        return ready
