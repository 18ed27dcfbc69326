"""Keeps indexing out of the way of a gateway's chats, with which it shares the interpreter and SQLite's write lock."""

import asyncio
import time
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from sqlmodel import Session

from natterjack_contracts.chat import COMPLETE
from natterjack_gateway.pipeline.resources import Resources

P = ParamSpec("P")
T = TypeVar("T")

REST_SECONDS = 0.1  # a write takes a few milliseconds, so few chats meet one
CHATTY_SECONDS = 2  # after a chat was seen, since the next may be about to begin


class Pace:
    """Writes go one at a time, so a chat never queues behind several. While there are chats, a rest follows each."""

    def __init__(self, gateway: Resources, is_urgent: Callable[[], bool]) -> None:
        self._gateway = gateway
        self._is_urgent = is_urgent
        self._turn = asyncio.Lock()
        self._written_at = self._chatty_until = 0.0

    async def write(self, query: Callable[Concatenate[Session, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        async with self._turn:
            if self._has_chats() and not self._is_urgent():
                await asyncio.sleep(self._written_at + REST_SECONDS - time.monotonic())
            try:
                return await self._gateway.database.write(query, *args, **kwargs)
            finally:
                self._written_at = time.monotonic()

    def _has_chats(self) -> bool:
        jobs = self._gateway.jobs
        if jobs.followers or any(run.operation is COMPLETE for run in jobs.runs.values()):  # resumable, or not
            self._chatty_until = time.monotonic() + CHATTY_SECONDS
        return time.monotonic() < self._chatty_until
