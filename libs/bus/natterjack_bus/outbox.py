"""Gathers the frames of many jobs into one message for each client."""

import asyncio

from natterjack_bus.link import Link
from natterjack_bus.wire import Frame, batches
from natterjack_contracts import subjects

# The more jobs, the longer their middle events wait for company. A first event and an ending never wait.
LEAST_GATHER_SECONDS = 0.005
MOST_GATHER_SECONDS = 0.025
GATHER_SECONDS_A_JOB = 0.00025


class Outbox:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._loop = asyncio.get_running_loop()
        self._frames: dict[str, list[Frame]] = {}
        self._acks: list[str] = []
        self._timer_set = False
        self._hurried = False

    def add(self, client: str, frame: Frame) -> None:
        if frames := self._frames.get(client):
            frames.append(frame)
        else:
            self._frames[client] = [frame]
            self._set_timer()

    def acknowledge(self, reply: str) -> None:
        """Goes out after the frames, so that a job leaves its queue no sooner than its client hears of the start."""
        self._acks.append(reply)
        self._set_timer()

    def hurry(self) -> None:
        if not self._hurried:
            self._hurried = True
            self._loop.call_soon(self.flush)

    def flush(self) -> None:
        self._hurried = False
        for client, frames in self._frames.items():
            for batch in batches(self._link.node, frames):
                self._link.send(subjects.events(client), batch)
        for reply in self._acks:
            self._link.send(reply)
        self._frames.clear()
        self._acks.clear()

    def _set_timer(self) -> None:
        if not self._timer_set:
            self._timer_set = True
            seconds = min(LEAST_GATHER_SECONDS + self._link.open_jobs * GATHER_SECONDS_A_JOB, MOST_GATHER_SECONDS)
            self._loop.call_later(seconds, self._on_timer)

    def _on_timer(self) -> None:
        self._timer_set = False
        self.flush()
