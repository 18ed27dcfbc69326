"""Logs: file-backed streams for what must outlive every process, such as usage and alerts."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

from natterjack_bus.jetstream import CONSUMER, JetStream
from natterjack_bus.link import Link, NoReply
from natterjack_bus.wire import encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.usage import UsageRecord
from natterjack_runtime.logs import log

EntryHandler: TypeAlias = Callable[[list[bytes]], Awaitable[None]]
MAX_ENTRY_BYTES = 900 * 1024


class Logs:
    def __init__(self, link: Link, jetstream: JetStream) -> None:
        self._link = link
        self._jetstream = jetstream

    async def append(self, name: str, entry: bytes) -> None:
        """Returns once NATS has stored the entry. After a Failure it may be stored all the same."""
        if len(entry) > MAX_ENTRY_BYTES:
            raise Failure(Code.TOO_LARGE, f"An entry of the {name} log may have {MAX_ENTRY_BYTES} bytes at most.")
        try:
            try:
                await self._jetstream.store(subjects.log(name), entry)
            except NoReply:
                await self._jetstream.ensure_log(name)
                await self._jetstream.store(subjects.log(name), entry)
        except NoReply:
            raise Failure(Code.UNAVAILABLE, f"NATS did not store the {name} entry.", retry_after=1) from None

    async def wait_until_read(self, name: str, seconds: float) -> None:
        with contextlib.suppress(TimeoutError, NoReply):
            async with asyncio.timeout(seconds):
                info = f"STREAM.INFO.{subjects.log_stream(name)}"
                while (await self._jetstream.call(info))["state"]["messages"]:  # noqa: ASYNC110 (only at shutdown)
                    await asyncio.sleep(0.05)

    async def consume(self, name: str, handle: EntryHandler, *, gather_seconds: float = 0.25) -> None:
        """Hands batches to `handle` for ever, each entry at least once. A batch whose handler raises comes again."""
        while True:
            await self._link.wait_connected()
            try:
                await self._jetstream.ensure_log(name)
                await self._consume_until_reconnect(name, handle, gather_seconds)
            except Exception as error:
                log.warning("bus.consumer_restarts", stream=name, error=error)
                await asyncio.sleep(1)

    async def _consume_until_reconnect(self, name: str, handle: EntryHandler, gather_seconds: float) -> None:
        # Imported here, so that only the services that read a log pay for it.
        from faststream import AckPolicy
        from faststream.nats import JStream, NatsBroker, PullSub
        from faststream.security import BaseSecurity

        async def keep_message(message: Any) -> Any:
            return message

        async def stay_quiet(_: Exception) -> None:
            """The link reports the same outages."""

        async def on_batch(batch: Any) -> None:
            try:
                await handle(batch.body)
            except Exception as error:
                log.warning("bus.entries_postponed", stream=name, entries=len(batch.body), error=error)
                await batch.nack()
                await asyncio.sleep(1)
            else:
                await batch.ack()

        broker = NatsBroker(
            self._link.urls,
            security=BaseSecurity(self._link.tls) if self._link.tls else None,
            allow_reconnect=False,
            ping_interval=2,
            error_cb=stay_quiet,
            apply_types=False,
            logger=None,
            graceful_timeout=5,
        )
        broker.subscriber(
            subjects.log(name),
            stream=JStream(subjects.log_stream(name), declare=False),
            durable=CONSUMER,
            pull_sub=PullSub(batch_size=1000, timeout=gather_seconds, batch=True),
            decoder=keep_message,
            ack_policy=AckPolicy.MANUAL,
            no_reply=True,
        )(on_batch)
        try:
            async with asyncio.timeout(10):
                connection = await broker.connect()
                await broker.start()
            while connection.is_connected:  # noqa: ASYNC110 (nats-py has no event for this)
                await asyncio.sleep(1)
        finally:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(broker.stop(), 6)


class UsageRecorder:
    """Puts usage on its log in batches, and keeps trying until NATS has it."""

    BATCH = 2000
    TRIES_BEFORE_RELEASE = 5

    def __init__(self, logs: Logs) -> None:
        self._logs = logs
        self._records: list[UsageRecord] = []
        self._waiting: list[asyncio.Future[None]] = []
        self._has_records = asyncio.Event()

    def record(self, record: UsageRecord) -> asyncio.Future[None]:
        """Done once the record is stored, or when NATS has been down too long to hold an answer back for it."""
        stored: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._records.append(record)
        self._waiting.append(stored)
        self._has_records.set()
        return stored

    async def flush(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._records:  # noqa: ASYNC110 (only at shutdown)
                    await asyncio.sleep(0.02)
        if self._records:
            log.error("usage.not_stored", records=len(self._records))

    async def run(self) -> None:
        failures = 0
        while True:
            if not self._records:
                self._has_records.clear()
                await self._has_records.wait()
            batch = self._records[: self.BATCH]
            try:
                await self._logs.append(subjects.USAGE, encode(batch))
            except Failure:
                failures += 1
                if failures >= self.TRIES_BEFORE_RELEASE:
                    self._release(len(self._waiting))
                await asyncio.sleep(0.5)
            else:
                failures = 0
                self._release(len(batch))
                del self._records[: len(batch)], self._waiting[: len(batch)]

    def _release(self, count: int) -> None:
        for stored in self._waiting[:count]:
            if not stored.done():
                stored.set_result(None)
