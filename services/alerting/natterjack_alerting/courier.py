"""Sends the notifications that are due. Each destination has a task and a thread, so none waits for another."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

from natterjack_contracts.errors import Failure
from natterjack_runtime.logs import log
from natterjack_runtime.metrics import Counter
from natterjack_runtime.process import every, running, spawn
from natterjack_store.alerting import alert_queue
from natterjack_store.alerting.alert_queue import LEASE, Lease
from natterjack_store.database import Database

if TYPE_CHECKING:
    from natterjack_alerting.channel import Channel

ATTEMPTS = Counter("alert_attempts", "Attempts to send a notification, by outcome.", "destination", "outcome")
LOOK_SECONDS = 1  # for retries, and for what other processes queued
PAUSE_AFTER_FAILURE_SECONDS = 0.25  # a long queue must not hammer a destination that is down
FINISH_SECONDS = 10


class Courier:
    def __init__(self, database: Database, channels: list["Channel"], retry_seconds: float) -> None:
        self._database = database
        self._retry_seconds = retry_seconds
        self._threads = ThreadPoolExecutor(1, "notify")
        self._rounds: dict[str, asyncio.Task[None]] = {}
        self._called_again: set[str] = set()
        self._closing = False
        self.use(channels)

    def use(self, channels: list["Channel"]) -> None:
        """What is being sent to an earlier channel is finished."""
        self._channels = {channel.destination.key: channel for channel in channels}
        self._threads.shutdown(wait=False)
        self._threads = ThreadPoolExecutor(len(channels) or 1, "notify")
        for channel in channels:
            for outcome in ("sent", "retry", "failed"):
                ATTEMPTS.add(0, channel.destination.name, outcome)  # or Prometheus would miss the first

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        async with running(every(LOOK_SECONDS, self._look)):
            yield
        # What is under way is finished and recorded, or the next worker would send it again.
        self._closing = True
        if self._rounds:
            await asyncio.wait(self._rounds.values(), timeout=FINISH_SECONDS)
        self._threads.shutdown(wait=False)

    def wake(self, destination_key: str) -> None:
        if destination_key in self._rounds:
            self._called_again.add(destination_key)
        elif channel := self._channels.get(destination_key):
            self._rounds[destination_key] = spawn(self._send_all_due(channel))

    async def _look(self) -> None:
        for key in await self._database.read(alert_queue.destinations_with_work) if self._channels else ():
            self.wake(key)

    async def _send_all_due(self, channel: "Channel") -> None:
        key = channel.destination.key
        try:
            while not self._closing and key in self._channels:
                self._called_again.discard(key)
                if lease := await self._database.write(alert_queue.lease_next, key):
                    await self._attempt(channel, lease)
                elif key not in self._called_again:
                    return
        except Failure:
            log.warning("alerts.sending_postponed", destination=channel.destination.name)
        finally:
            del self._rounds[key]

    async def _attempt(self, channel: "Channel", lease: Lease) -> None:
        name = channel.destination.name
        renew = partial(self._database.write, alert_queue.renew, lease)
        async with running(every(LEASE.total_seconds() / 4, renew)):
            error = await self._send(channel, lease)
        if error is None:
            ATTEMPTS.add(1, name, "sent")
            log.info("alerts.sent", notification=lease.id, destination=name, attempt=lease.attempt)
            await self._record_sent(lease)
            return
        again = await self._database.write(alert_queue.mark_unsent, lease, error, self._retry_seconds)
        ATTEMPTS.add(1, name, "retry" if again else "failed")
        log.warning("alerts.not_sent", notification=lease.id, destination=name, reason=error, will_retry=again)
        await asyncio.sleep(PAUSE_AFTER_FAILURE_SECONDS)

    async def _send(self, channel: "Channel", lease: Lease) -> str | None:
        try:
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, channel.send, lease.batch, lease.summary)
        except Exception as error:
            log.error("alerts.channel_crashed", destination=channel.destination.name, error=error)
            return f"Sending failed with {type(error).__name__}."

    async def _record_sent(self, lease: Lease) -> None:
        """Outlasts an outage of the database, as a delivery that is not recorded is made again."""
        while True:
            try:
                return await self._database.write(alert_queue.mark_sent, lease)
            except Failure:
                await asyncio.sleep(0.5)
