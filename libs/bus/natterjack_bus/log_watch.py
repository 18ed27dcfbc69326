"""Finds out whether NATS stores a log's entries, by writing an empty one. Nothing less shows a full disk."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable

from natterjack_bus.jetstream import CONSUMER, STREAM_SEALED, JetStream, Refused
from natterjack_bus.link import Link, NoReply
from natterjack_contracts import subjects
from natterjack_runtime.logs import log
from natterjack_runtime.metrics import Gauge
from natterjack_runtime.process import until_beat

CHECK_SECONDS = 5
RETRY_SECONDS = 0.5
ELECTION_SECONDS = 10  # a replicated stream may be without a leader for this long, and is not broken for it
LOST_WRITES_BEFORE_REPAIR = 3
BLANK = b"\x90"  # an empty list, in MessagePack
STORES = Gauge("log_stores", "Whether NATS stores what is written to the usage or the alerts log.", "log")


def describe(error: NoReply) -> str:
    if isinstance(error, Refused):
        return f"NATS refuses it: {error}"
    return "NATS does not confirm a write: its disk is or was full, or JetStream is off or has no leader"


class LogWatch:
    """Only a reader's settings change a stream that exists."""

    def __init__(
        self,
        link: Link,
        jetstream: JetStream,
        name: str,
        *,
        is_reader: bool = False,
        repair: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self.trouble = "it has not been checked yet"  # empty while the log works
        self._link = link
        self._jetstream = jetstream
        self._name = name
        self._is_reader = is_reader
        self._repair = repair
        self._is_set_up = False
        self._lost_writes = 0  # in a row, to a stream that answers otherwise

    async def check(self) -> None:
        """Raises NoReply when the log can't store."""
        jetstream, stream = self._jetstream, subjects.log_stream(self._name)
        was_set_up, self._is_set_up = self._is_set_up, False
        lost_before, self._lost_writes = self._lost_writes, 0
        if was_set_up:
            try:
                await jetstream.call(f"CONSUMER.INFO.{stream}.{CONSUMER}")
            except NoReply:
                was_set_up = False
        if not was_set_up:
            await jetstream.ensure_log(self._name, update=self._is_reader)
        try:
            seq = await jetstream.store(subjects.log(self._name), BLANK)
        except NoReply as error:
            # A new stream is no cure for a refusal, such as one for the lack of a storage allowance.
            if not isinstance(error, Refused) or error.code == STREAM_SEALED:
                self._lost_writes = lost_before + 1
            raise
        self._is_set_up = True
        if not self._is_reader:  # no reader may be running, and the queue's depth should stay true
            with contextlib.suppress(NoReply):
                await jetstream.call(f"STREAM.MSG.DELETE.{stream}", {"seq": seq, "no_erase": True})

    async def until_it_stores(self) -> None:
        failures, began = 0, time.monotonic()
        while True:
            await self._wait_connected()
            try:
                await self.check()
            except NoReply as error:
                failures += 1
                is_overdue = time.monotonic() - began >= ELECTION_SECONDS * self._jetstream.is_replicated
                if self._link.connected and is_overdue:
                    self._report(describe(error))
                    await self._repair_if_needed()
                await asyncio.sleep(RETRY_SECONDS if failures < 20 else CHECK_SECONDS)
            else:
                if self.trouble and failures:
                    log.info("bus.log_stores", stream=self._name)
                self.trouble = ""
                STORES.set(1, self._name)
                return

    async def run(self) -> None:
        while True:
            await self.until_it_stores()
            await asyncio.sleep(until_beat(CHECK_SECONDS, CHECK_SECONDS))

    async def _wait_connected(self) -> None:
        """A server that is back after long may not store yet, so the last good check does not speak for it."""
        if not self._link.connected:
            try:
                await asyncio.wait_for(self._link.wait_connected(), ELECTION_SECONDS)
            except TimeoutError:
                self._report("NATS can't be reached")
                await self._link.wait_connected()

    def _report(self, trouble: str) -> None:
        STORES.set(0, self._name)
        if trouble != self.trouble:
            self.trouble = trouble
            log.error("bus.log_cannot_store", stream=self._name, reason=trouble)

    async def _repair_if_needed(self) -> None:
        if self._repair and self._lost_writes >= LOST_WRITES_BEFORE_REPAIR:
            try:
                await self._repair()
            except Exception as failure:
                log.debug("bus.repair_postponed", stream=self._name, error=failure)
