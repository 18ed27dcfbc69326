"""Logs: file-backed streams for what must outlive every process, such as usage and alerts."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

from nats.aio.msg import Msg

from natterjack_bus.jetstream import CONSUMER, JetStream
from natterjack_bus.link import Link, NoReply
from natterjack_bus.wire import encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.usage import UsageRecord
from natterjack_runtime.logs import log
from natterjack_runtime.process import running

EntryHandler: TypeAlias = Callable[[list[bytes]], Awaitable[None]]
MAX_ENTRY_BYTES = 900 * 1024


class Logs:
    def __init__(self, link: Link, jetstream: JetStream) -> None:
        self._link = link
        self._jetstream = jetstream
        self.handled = 0  # entries, those postponed included
        self.postponed = 0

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
        """Hands batches to `handle` for ever, each entry at least once. A batch whose handler raises comes again.

        NATS pushes the entries, so an idle log costs nothing. A batch is what arrives within `gather_seconds`.
        """
        arrived: asyncio.Queue[Msg] = asyncio.Queue()
        async with running(self._stay_subscribed(name, arrived)):
            while True:
                batch = [await arrived.get()]
                await asyncio.sleep(gather_seconds)
                batch += [arrived.get_nowait() for _ in range(arrived.qsize())]
                verdict = b""
                self.handled += len(batch)
                try:
                    await handle([message.data for message in batch])
                except Exception as error:
                    log.warning("bus.entries_postponed", stream=name, entries=len(batch), error=error)
                    self.postponed += len(batch)
                    await asyncio.sleep(1)
                    verdict = b"-NAK"
                for message in batch:
                    self._link.send(message.reply, verdict)

    async def _stay_subscribed(self, name: str, arrived: asyncio.Queue[Msg]) -> None:
        while True:
            await self._link.wait_connected()
            try:
                await self._jetstream.ensure_log(name)
                await self._subscribe_until_closed(name, arrived)
            except Exception as error:
                log.warning("bus.consumer_restarts", stream=name, error=type(error).__name__)
                await asyncio.sleep(0.5)

    async def _subscribe_until_closed(self, name: str, arrived: asyncio.Queue[Msg]) -> None:
        # Imported here, so that only the services that read a log pay for it.
        from faststream import AckPolicy
        from faststream.nats import NatsBroker
        from faststream.security import BaseSecurity

        closed = asyncio.Event()

        async def on_closed() -> None:
            closed.set()

        async def stay_quiet(_: Exception) -> None:
            """The link reports the same outages."""

        async def undecoded(message: Any) -> Any:
            return message.raw_message

        broker = NatsBroker(
            self._link.url,
            security=BaseSecurity(self._link.tls) if self._link.tls else None,
            allow_reconnect=False,
            ping_interval=2 if len(self._link.urls) > 1 else 10,
            error_cb=stay_quiet,
            closed_cb=on_closed,
            apply_types=False,
            logger=None,
        )

        @broker.subscriber(
            subjects.log_delivery(name), queue=CONSUMER, decoder=undecoded, ack_policy=AckPolicy.MANUAL, no_reply=True
        )
        async def gather(message: Msg) -> None:
            arrived.put_nowait(message)

        try:
            await asyncio.wait_for(broker.start(), 10)
            connection = await broker.connect()
            while connection.is_connected and not closed.is_set():  # closing can fail before it calls back
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(closed.wait(), 2)
        finally:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(broker.stop(), 1)


class UsageRecorder:
    """Puts usage on its log in batches, and keeps trying until NATS has it."""

    BATCH = 2000
    TRIES_BEFORE_RELEASE = 5
    SECONDS_BEFORE_RELEASE = 30  # well beyond a cluster's choice of a new leader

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
        failures, failing_since = 0, 0.0
        while True:
            if not self._records:
                self._has_records.clear()
                await self._has_records.wait()
            batch = self._records[: self.BATCH]
            try:
                await self._logs.append(subjects.USAGE, encode(batch))
            except Failure:
                failures += 1
                if failures == 1:
                    failing_since = time.monotonic()
                waited = time.monotonic() - failing_since
                if failures >= self.TRIES_BEFORE_RELEASE and waited >= self.SECONDS_BEFORE_RELEASE:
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
