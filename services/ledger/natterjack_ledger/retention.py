"""Keeps `usage_records` to the days that the operator asked for."""

import asyncio
import time

from natterjack_bus import Bus
from natterjack_bus.queues import Queues
from natterjack_contracts import subjects
from natterjack_runtime.logs import log
from natterjack_store.database import Database
from natterjack_store.retention import forget_jobs_before

DAY = 86_400


async def forget_old_jobs(bus: Bus, database: Database, days: int) -> None:
    """A job's row is what keeps its bill from counting twice, so its age is taken from the oldest unread bill."""
    if (usage_log := await Queues(bus.jetstream).look(subjects.log_stream(subjects.USAGE))) is None:
        return
    moment, forgotten = time.time() - usage_log.oldest_seconds - days * DAY, 0
    while count := await database.write(forget_jobs_before, moment):
        forgotten += count
        await asyncio.sleep(0.1)  # other processes wait for SQLite's lock by polling
    if forgotten:
        log.info("ledger.jobs_forgotten", jobs=forgotten)
