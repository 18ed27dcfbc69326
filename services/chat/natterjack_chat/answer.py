"""An answer on its way to the bus. Nothing leaves until `flush`, so a failure before that can fall back."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from natterjack_contracts.chat import (
    ChatEvent,
    ChatRequest,
    Routed,
)
from natterjack_protocols.draft import Draft
from natterjack_runtime.metrics import Histogram

FIRST_TOKEN = Histogram("first_token_seconds", "Time from taking a chat job to its first output.", "model")
Emit = Callable[[ChatEvent], Awaitable[None]]
NextBatch = Callable[[float], asyncio.Future[None] | None]


class Answer(Draft):
    def __init__(
        self, emit: Emit, routed: Routed, request: ChatRequest, began: float, next_batch: NextBatch | None = None
    ) -> None:
        super().__init__(request)
        self.next_batch = next_batch
        self.routed = routed
        self.asked = False  # the provider has the request, and may bill for it
        self.sent = False
        self.protocol = ""  # the one of the provider's protocols that it is asked in
        self.user_id = 0
        self._emit = emit
        self._model = request.model
        self._began = began

    async def flush(self) -> None:
        events, self.pending = self.pending, []
        if not self.sent:
            self.sent = True
            FIRST_TOKEN.observe(time.monotonic() - self._began, self._model)
            self.routed.input_tokens = self.usage.input_tokens if self.usage else 0
            events = [self.routed, *self._notices, *events]
        for event in events:
            await self._emit(event)

    async def close(self) -> None:
        if self.finish_reason in ("stop", "tool_calls"):
            self.finish_reason = "tool_calls" if self.calls else "stop"
        await self.flush()
