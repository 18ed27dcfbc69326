"""Keeps `usage_records` and the request log to the days that the operator asked for."""

import asyncio
import time
from collections.abc import Callable

from sqlmodel import Session

from natterjack_bus import Bus
from natterjack_bus.queues import Queues
from natterjack_contracts import subjects
from natterjack_runtime.logs import log
from natterjack_store.database import Database
from natterjack_store.spending.request_log import forget_requests_before
from natterjack_store.spending.retention import forget_jobs_before

DAY = 86_400


async def forget_old_jobs(bus: Bus, database: Database, days: int) -> None:
    """A job's row is what keeps its bill from counting twice, so its age is taken from the oldest unread bill."""
    if (usage_log := await Queues(bus.jetstream).look(subjects.log_stream(subjects.USAGE))) is None:
        return
    if forgotten := await _forget(database, forget_jobs_before, time.time() - usage_log.oldest_seconds - days * DAY):
        log.info("ledger.jobs_forgotten", jobs=forgotten)


async def forget_old_requests(database: Database, days: float) -> None:
    await _forget(database, forget_requests_before, time.time() - days * DAY)


async def _forget(database: Database, some_before: Callable[[Session, float], int], moment: float) -> int:
    forgotten = 0
    while count := await database.write(some_before, moment):
        forgotten += count
        await asyncio.sleep(0.1)  # other processes wait for SQLite's lock by polling
    return forgotten
