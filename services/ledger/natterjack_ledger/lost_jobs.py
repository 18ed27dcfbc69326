"""Writes a row for each job that started, and that no worker will bill."""

import asyncio

from natterjack_bus.link import Link
from natterjack_bus.roll_call import jobs_held
from natterjack_runtime.logs import log
from natterjack_store import open_jobs
from natterjack_store.bookkeeping import record_usage
from natterjack_store.database import Database

ROUND_SECONDS = 10  # longer than it takes to give a dead worker's job to another


class LostJobs:
    """A job is lost when no worker has it in two rounds running. A bill that comes after all replaces the row."""

    def __init__(self, link: Link, database: Database) -> None:
        self._link = link
        self._database = database
        self._missed: set[str] = set()

    async def look_for_them(self) -> None:
        missed_before, self._missed = self._missed, set()
        jobs = await self._database.read(open_jobs.by_worker)
        answers = await asyncio.gather(*(jobs_held(self._link, w, [job.job_id for job in jobs[w]]) for w in jobs))
        if not self._link.connected:
            return
        held = set[str]().union(*answers)
        missed = {job.job_id: job for listed in jobs.values() for job in listed if job.job_id not in held}
        self._missed = set(missed)
        if lost := [missed[job_id] for job_id in self._missed & missed_before]:
            await self._database.write(record_usage, lost)
            log.warning("ledger.jobs_lost", jobs=len(lost))
