"""Where a provider puts what it reads. Nothing leaves until `flush`, so a failure before that can fall back."""

import time

from natterjack_bus import Job
from natterjack_chat.tokens import count_text
from natterjack_contracts.chat import (
    ChatEvent,
    FinishReason,
    Reasoning,
    ReasoningEnd,
    Refusal,
    Routed,
    Text,
    ToolArguments,
    ToolCall,
)
from natterjack_contracts.usage import Usage


class Answer:
    def __init__(self, job: Job[ChatEvent], routed: Routed, *, continuing: bool = False) -> None:
        self.routed = routed
        self.usage: Usage | None = None
        self.finish_reason: FinishReason = "stop"
        self.stop_sequence: str | None = None
        self.first_sent_at = 0.0
        self._job = job
        self._continuing = continuing
        self._pending: list[ChatEvent] = []
        self._output: list[str] = []
        self._has_tool_calls = False

    @property
    def sent(self) -> bool:
        return self.first_sent_at > 0

    def add(self, event: ChatEvent) -> None:
        if isinstance(event, Text | Reasoning | Refusal | ToolArguments):
            self._output.append(event.text)
        elif isinstance(event, ToolCall):
            self._has_tool_calls = True
            self._output.append(event.name)
        # The client has the first attempt's reasoning already.
        if not (self._continuing and isinstance(event, Reasoning | ReasoningEnd)):
            self._pending.append(event)

    async def flush(self) -> None:
        if self._pending:
            await self._send()

    async def close(self) -> None:
        if self._has_tool_calls and self.finish_reason == "stop":
            self.finish_reason = "tool_calls"
        await self._send()

    async def count_output(self) -> int:
        return await count_text("".join(self._output))

    async def _send(self) -> None:
        events, self._pending = self._pending, []
        if not self.first_sent_at:
            self.first_sent_at = time.monotonic()
            await self._job.emit(self.routed)
        for event in events:
            await self._job.emit(event)
