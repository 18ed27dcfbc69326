"""Writes a row for each job that started, and that no worker will bill."""

import asyncio

from natterjack_bus import Bus
from natterjack_bus.queues import Queues
from natterjack_bus.roll_call import jobs_held
from natterjack_contracts import subjects
from natterjack_runtime.logs import log
from natterjack_store.database import Database
from natterjack_store.spending import open_jobs
from natterjack_store.spending.bookkeeping import record_usage

ROUND_SECONDS = 10  # longer than it takes to give a dead worker's job to another
_USAGE_STREAM = subjects.log_stream(subjects.USAGE)


class LostJobs:
    """A job is lost when no worker has it in two rounds running. A bill that comes after all replaces the row."""

    def __init__(self, bus: Bus, database: Database) -> None:
        self._link = bus.link
        self._queues = Queues(bus.jetstream)
        self._database = database
        self._missed: set[str] = set()
        self._end_of_log = 0  # when they were missed: a job that had merely ended has its bill before that

    async def look_for_them(self) -> None:
        missed_before, self._missed = self._missed, set()
        if missed_before and not await self._has_read_their_bills():
            missed_before = set()
        jobs = await self._database.poll(open_jobs.by_worker)
        answers = await asyncio.gather(*(jobs_held(self._link, w, [job.job_id for job in jobs[w]]) for w in jobs))
        held = set[str]().union(*answers)
        missed = {job.job_id: job for listed in jobs.values() for job in listed if job.job_id not in held}
        if not missed or (usage_log := await self._queues.look(_USAGE_STREAM)) is None:
            return
        self._missed, self._end_of_log = set(missed), usage_log.last_seq
        if lost := [missed[job_id] for job_id in self._missed & missed_before]:
            await self._database.write(record_usage, lost)
            log.warning("ledger.jobs_lost", jobs=len(lost))

    async def _has_read_their_bills(self) -> bool:
        usage_log = await self._queues.look(_USAGE_STREAM)
        return usage_log is not None and usage_log.is_read_through(self._end_of_log)
