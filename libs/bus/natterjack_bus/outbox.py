"""Gathers the frames of many jobs into one message for each client."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Sized

from natterjack_bus.link import Link
from natterjack_bus.wire import Frame, batches
from natterjack_contracts import subjects

# The more jobs, the longer their middle events wait for company. A first event and an ending never wait.
LEAST_GATHER_SECONDS = 0.005
GATHER_SECONDS_A_JOB = 0.0005


class Outbox:
    def __init__(self, link: Link, jobs: Sized, most_gather_seconds: float) -> None:
        self._link = link
        self._jobs = jobs
        self._gather_seconds = 0.0
        self._sleepers: list[asyncio.Future[None]] = []
        self._most_gather_seconds = most_gather_seconds
        self._loop = asyncio.get_running_loop()
        self._frames: dict[tuple[str, str], list[Frame]] = {}  # by client and job
        self._acks: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        self._hurried: list[tuple[str, str]] = []
        self._timer_set = False

    def add(self, client: str, frame: Frame) -> None:
        if frames := self._frames.get((client, frame.job)):
            frames.append(frame)
        else:
            self._frames[client, frame.job] = [frame]
            self._set_timer()

    def acknowledge(self, client: str, job: str, reply: str) -> None:
        """Goes out after the job's frames, so that it leaves its queue no sooner than its client hears of the start."""
        self._acks[client, job].append(reply)
        self._set_timer()

    def hurry(self, client: str, job: str) -> None:
        if not self._hurried:
            self._loop.call_soon(self._send_hurried)
        self._hurried.append((client, job))

    def next_batch(self, seconds_an_event: float) -> asyncio.Future[None] | None:
        if seconds_an_event * 1.5 > self._gather_seconds:
            return None
        self._sleepers.append(sleeper := self._loop.create_future())
        self._set_timer()
        return sleeper

    def flush(self) -> None:
        self._send([*self._frames, *self._acks])

    def _send_hurried(self) -> None:
        hurried, self._hurried = self._hurried, []
        self._send(hurried)

    def _send(self, jobs: Iterable[tuple[str, str]]) -> None:
        by_client: defaultdict[str, list[Frame]] = defaultdict(list)
        acks: list[str] = []
        for client, job in jobs:
            by_client[client] += self._frames.pop((client, job), ())
            acks += self._acks.pop((client, job), ())
        for client, frames in by_client.items():
            for batch in batches(self._link.node, frames):
                self._link.send(subjects.events(client), batch)
        for reply in acks:
            self._link.send(reply)

    def _set_timer(self) -> None:
        if not self._timer_set:
            self._timer_set = True
            seconds = LEAST_GATHER_SECONDS + len(self._jobs) * GATHER_SECONDS_A_JOB
            self._gather_seconds = min(seconds, self._most_gather_seconds)
            self._loop.call_later(self._gather_seconds, self._on_timer)

    def _on_timer(self) -> None:
        sleepers, self._sleepers = self._sleepers, []
        for sleeper in sleepers:
            if not sleeper.done():
                sleeper.set_result(None)
        self._loop.call_soon(self._send_gathered)  # after what they emit on waking

    def _send_gathered(self) -> None:
        self._timer_set = False
        self.flush()
        if self._sleepers:
            self._set_timer()
