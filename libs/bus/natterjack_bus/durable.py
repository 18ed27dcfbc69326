"""Logs: file-backed streams for what must outlive every process, such as usage and alerts."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import TypeAlias

import msgspec

from natterjack_bus.connection import Msg
from natterjack_bus.jetstream import CONSUMER, JetStream
from natterjack_bus.link import Link, Listener, NoReply
from natterjack_bus.log_repair import replace_stream
from natterjack_bus.log_watch import BLANK, LogWatch
from natterjack_bus.queues import Queues
from natterjack_bus.wire import encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.usage import UsageRecord
from natterjack_runtime.logs import log
from natterjack_runtime.process import running, spawn

EntryHandler: TypeAlias = Callable[[list[bytes]], Awaitable[None]]
MAX_ENTRY_BYTES = 900 * 1024
HAND_OVER_SECONDS = 3
_DONE, _AGAIN = b"", b"-NAK"


class Logs:
    def __init__(self, link: Link, jetstream: JetStream) -> None:
        self._link = link
        self._jetstream = jetstream
        self.handled = 0  # entries, those postponed included
        self.postponed = 0
        self._watches: dict[str, LogWatch] = {}

    def watch(self, name: str) -> LogWatch:
        """Whoever runs it finds the result in `troubles`."""
        return self._watches.setdefault(name, LogWatch(self._link, self._jetstream, name))

    def troubles(self) -> dict[str, str]:
        """For each log that this process reads or watches, why it does not work. Empty text for one that does."""
        return {name: watch.trouble for name, watch in self._watches.items()}

    async def until_it_stores(self, name: str) -> None:
        await LogWatch(self._link, self._jetstream, name).until_it_stores()

    async def append(self, name: str, entry: bytes) -> None:
        """Returns once NATS has stored the entry. After a Failure it may be stored all the same."""
        if len(entry) > MAX_ENTRY_BYTES:
            raise Failure(Code.TOO_LARGE, f"An entry of the {name} log may have {MAX_ENTRY_BYTES} bytes at most.")
        try:
            try:
                await self._jetstream.store(subjects.log(name), entry)
            except NoReply:
                await self._jetstream.ensure_log(name, update=False)
                await self._jetstream.store(subjects.log(name), entry)
        except NoReply:
            raise Failure(Code.UNAVAILABLE, f"NATS did not store the {name} entry.", retry_after=1) from None

    async def hand_over(self, name: str, entry: bytes) -> bool:
        """Gives the entry straight to one of the log's readers, out of order. True once that has handled it."""
        try:
            return (await self._link.request(subjects.log_delivery(name), entry, HAND_OVER_SECONDS)).data == _DONE
        except NoReply:
            return False

    async def wait_until_read(self, name: str, seconds: float) -> None:
        """It does not give up for one late reply, which a busy process can cause by itself."""
        queues = Queues(self._jetstream)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while (state := await queues.look(subjects.log_stream(name))) is None or state.depth:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)

    async def consume(
        self,
        name: str,
        handle: EntryHandler,
        *,
        gather_seconds: float = 0.25,
        is_first: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        """Hands batches to `handle` for ever, each entry at least once. A batch whose handler raises comes again.

        NATS pushes the entries, so an idle log costs little. A batch is what arrives within `gather_seconds`.
        A stream that has stopped taking entries is replaced if `is_first` is given. That must say yes to only one
        reader in any ten seconds.
        """

        async def handle_all_but_blanks(entries: list[bytes]) -> None:
            if entries := [entry for entry in entries if entry != BLANK]:
                self.handled += len(entries)
                await handle(entries)

        repair = is_first and partial(replace_stream, self._jetstream, name, handle_all_but_blanks, is_first)
        watch = self._watches[name] = LogWatch(self._link, self._jetstream, name, is_reader=True, repair=repair)
        arrived: asyncio.Queue[Msg] = asyncio.Queue()
        async with running(watch.run()), self._subscribed(name, arrived.put_nowait):
            while True:
                batch = [await arrived.get()]
                await asyncio.sleep(gather_seconds)
                batch += [arrived.get_nowait() for _ in range(arrived.qsize())]
                verdict = _DONE
                try:
                    await handle_all_but_blanks([message.data for message in batch])
                except Exception as error:
                    log.warning("bus.entries_postponed", stream=name, entries=len(batch), error=error)
                    self.postponed += len(batch)
                    await asyncio.sleep(1)
                    verdict = _AGAIN
                for message in batch:
                    self._link.send(message.reply, verdict)

    @contextlib.asynccontextmanager
    async def _subscribed(self, name: str, listener: Listener) -> AsyncIterator[None]:
        await self._link.subscribe(subjects.log_delivery(name), listener, CONSUMER)
        try:
            yield
        finally:
            await self._link.unsubscribe(subjects.log_delivery(name))


class UsageRecorder:
    """Puts usage on its log in batches, and keeps trying. While the log can't store, a ledger takes it directly."""

    BATCH = 2000
    TRIES_BEFORE_RELEASE = 5
    SECONDS_BEFORE_RELEASE = 30  # well beyond a cluster's choice of a new leader

    def __init__(self, logs: Logs) -> None:
        self._logs = logs
        self._records: list[UsageRecord] = []
        self._waiting: list[asyncio.Future[None]] = []
        self._has_records = asyncio.Event()
        self._log_recovery: asyncio.Task[None] | None = None
        self.is_stuck = False  # neither the log nor a ledger has taken a bill for a long time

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
            bills = [msgspec.to_builtins(record) for record in self._records if not record.running_on]
            log.error("usage.not_stored", records=len(self._records), bills=bills)

    async def run(self) -> None:
        try:
            await self._store_for_ever()
        finally:
            if self._log_recovery:
                self._log_recovery.cancel()

    async def _store(self, entry: bytes) -> bool:
        is_log_failing = self._log_recovery is not None and not self._log_recovery.done()
        if is_log_failing and await self._logs.hand_over(subjects.USAGE, entry):
            return True
        try:
            await self._logs.append(subjects.USAGE, entry)
        except Failure:
            if is_log_failing:
                return False
            self._log_recovery = spawn(self._logs.until_it_stores(subjects.USAGE))
            return await self._logs.hand_over(subjects.USAGE, entry)
        return True

    async def _store_for_ever(self) -> None:
        failures, failing_since = 0, 0.0
        while True:
            if not self._records:
                self._has_records.clear()
                await self._has_records.wait()
            batch = self._records[: self.BATCH]
            if not await self._store(encode(batch)):
                failures += 1
                if failures == 1:
                    failing_since = time.monotonic()
                waited = time.monotonic() - failing_since
                if failures >= self.TRIES_BEFORE_RELEASE and waited >= self.SECONDS_BEFORE_RELEASE:
                    self.is_stuck = True
                    self._release(len(self._waiting))
                await asyncio.sleep(0.5)
            else:
                failures, self.is_stuck = 0, False
                self._release(len(batch))
                del self._records[: len(batch)], self._waiting[: len(batch)]

    def _release(self, count: int) -> None:
        for stored in self._waiting[:count]:
            if not stored.done():
                stored.set_result(None)
