"""Where a reader puts what it finds in a provider's reply."""

import os.path
import secrets
from typing import Any, NamedTuple

from natterjack_contracts.chat import (
    ChatEvent,
    ChatRequest,
    FinishReason,
    Notice,
    Reasoning,
    ReasoningEnd,
    Refusal,
    Text,
    ToolArguments,
    ToolCall,
    ToolSignature,
)
from natterjack_contracts.usage import Usage
from natterjack_protocols.pins import Account


def new_call_id() -> str:
    return f"call_{secrets.token_hex(12)}"


class Report(NamedTuple):
    """What a provider said about its bill, shaped like its protocol's unstreamed reply."""

    protocol: str
    body: dict[str, Any]


class Draft:
    def __init__(self, request: ChatRequest) -> None:
        self.live = request.stream
        self.continuing = request.answered is not None
        self.usage: Usage | None = None  # marked estimated while its output count is not the last
        self.report: Report | None = None
        self.finish_reason: FinishReason = "stop"
        self.stop_sequence: str | None = None
        self.output: list[str] = []
        self.pending: list[ChatEvent] = []
        self.calls = 0
        self.choices = request.choices
        self.account = Account()
        self.may_be_continued = False  # by another worker, which then needs its text
        self.closing: bytes | None = None  # see Relay
        self.given_ids: set[str] = set()
        self._notices: list[ChatEvent] = []
        self._repeated = ""
        self._one_call_only = request.parallel_tool_calls is False

    def warn(self, text: str) -> None:
        if not self.continuing:
            self._notices.append(Notice(text))

    def keep_every_call(self) -> None:
        """The provider has the client's own `parallel_tool_calls`."""
        self._one_call_only = False

    def expect_repeat(self, text: str) -> None:
        """The provider will begin with this text, which the client has already."""
        self._repeated = text

    def text(self, text: str) -> None:
        if self._repeated:
            same = len(os.path.commonprefix([self._repeated, text]))  # noqa: RUF071 (not paths)
            self._repeated = self._repeated[same:] if same == len(text) else ""
            text = text[same:]
        if text:
            self.output.append(text)
            self.pending.append(Text(text))

    def add(self, event: ChatEvent) -> None:
        if isinstance(event, Reasoning | Refusal | ToolArguments):
            if not event.text:
                return
            self.output.append(event.text)
        if self.continuing and isinstance(event, Reasoning | ReasoningEnd):
            return  # the client has the first attempt's
        if self._one_call_only and isinstance(event, ToolCall | ToolArguments | ToolSignature) and event.index:
            return  # for protocols with no such option; the model asks for the others on its next turn
        self.pending.append(event)

    def open_call(self, call_id: str | None, name: str) -> int:
        """Gives the call's index."""
        self.output.append(name)
        self.add(ToolCall(self.calls, call_id or new_call_id(), name))
        self.calls += 1
        return self.calls - 1

    def whole_call(self, call_id: str | None, name: str, arguments: str, signature: str | None = None) -> None:
        index = self.open_call(call_id, name)
        if signature:
            self.add(ToolSignature(index, signature))
        self.add(ToolArguments(index, arguments or "{}"))
