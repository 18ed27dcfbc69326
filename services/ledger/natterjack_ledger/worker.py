"""Moves usage records from their log into SQL. A batch is acknowledged only after its commit."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial

import msgspec

from natterjack_bus import Worker
from natterjack_contracts import subjects
from natterjack_contracts.usage import UsageRecord
from natterjack_ledger.lost_jobs import ROUND_SECONDS, LostJobs
from natterjack_ledger.retention import forget_old_jobs, forget_old_requests
from natterjack_runtime.logs import log
from natterjack_runtime.metrics import Counter
from natterjack_runtime.process import every, running
from natterjack_runtime.settings import Settings
from natterjack_store.migrate import open_database
from natterjack_store.once import is_first
from natterjack_store.spending import counters, holds
from natterjack_store.spending.bookkeeping import record_usage

PRUNE_SECONDS = 60
RECORDS = Counter("ledger_records", "Usage records written to SQL.")
decode_records = msgspec.msgpack.Decoder(list[UsageRecord]).decode


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    with closing(open_database(settings)) as database:

        async def write(entries: list[bytes]) -> None:
            records = [record for entry in entries for record in _read(entry)]
            for overrun in await database.write(record_usage, records):
                overrun.count_in_metrics()
            RECORDS.add(len(records))

        async def sweep() -> None:
            await database.write(holds.sweep)
            await database.write(counters.sweep)

        async def prune() -> None:
            if days := settings.usage.retention_days:
                await forget_old_jobs(worker.bus, database, days)
            await forget_old_requests(database, settings.usage.request_log_days)

        worker.needs.append(database.answers)
        may_repair = partial(is_first, database, "repair of the usage log", 10)
        async with (
            running(worker.bus.logs.consume(subjects.USAGE, write, is_first=may_repair)),
            running(every(ROUND_SECONDS, LostJobs(worker.bus, database).look_for_them)),
            running(every(600, sweep)),
            running(every(PRUNE_SECONDS, prune)),
        ):
            yield
            await worker.bus.logs.wait_until_read(subjects.USAGE, seconds=2)


def _read(entry: bytes) -> list[UsageRecord]:
    try:
        return decode_records(entry)
    except msgspec.DecodeError as error:
        log.error("ledger.unreadable_entry", error=error)  # it must not hold up every bill behind it
        return []
