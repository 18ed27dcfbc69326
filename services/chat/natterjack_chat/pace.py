"""Lets a quick stream's tokens gather unread until the worker's next batch leaves, or the reply ends."""

import asyncio

from natterjack_chat.answer import NextBatch
from natterjack_runtime.upstream import ReplyBody

MOST_EVENTS = 32  # a read this large is a batch already, and waiting would only fill the buffer


class Pace:
    def __init__(self, next_batch: NextBatch | None, body: ReplyBody) -> None:
        self._next_batch = next_batch
        self._body = body
        self._batch: asyncio.Future[None] | None = None
        self._last_read = 0.0
        body.on_eof(self._wake)

    def after(self, events: int, now: float) -> asyncio.Future[None] | None:
        """What to wait for before the next read, if anything."""
        if not 0 < events <= MOST_EVENTS or self._next_batch is None or self._body.is_eof():
            return None
        self._batch = self._next_batch((now - self._last_read) / events)
        self._last_read = now
        return self._batch

    def _wake(self) -> None:
        if self._batch and not self._batch.done():
            self._batch.set_result(None)
