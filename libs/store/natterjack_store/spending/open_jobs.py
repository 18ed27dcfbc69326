"""Jobs between their start and their bill, so that each gets a bill even when all who knew of it have died."""

from collections.abc import Collection

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.usage import Caller, Charge, UsageRecord
from natterjack_store.sql import table_of
from natterjack_store.tables.usage import OpenJob, UsageRow

_open, _rows, _JOBS = table_of(OpenJob), table_of(UsageRow), sa.bindparam("jobs", type_=sa.String, expanding=True)
_BOOKED = sa.select(_rows.c.job_id).where(_rows.c.job_id.in_(_JOBS))
_CLOSE = sa.delete(_open).where(_open.c.job_id.in_(_JOBS))
_NOTE = sa.text(
    f"INSERT INTO {_open.name} ({', '.join(_open.columns.keys())}) VALUES (:{', :'.join(_open.columns.keys())})"
    " ON CONFLICT DO NOTHING"
)


def note_starts(connection: sa.Connection, starts: Collection[UsageRecord]) -> None:
    """Not those of jobs that have a row, as NATS may deliver a start after its bill."""
    if not starts:
        return
    booked = set(connection.scalars(_BOOKED, {"jobs": [start.job_id for start in starts]}))
    rows = [
        {
            "job_id": start.job_id,
            "worker": start.running_on,
            "at": start.at,
            "user_id": start.caller.user_id,
            "key_id": start.caller.key_id,
            "operation": start.operation,
        }
        for start in starts
        if start.job_id not in booked
    ]
    if rows:
        connection.execute(_NOTE, rows)


def close(connection: sa.Connection, job_ids: Collection[str]) -> None:
    connection.execute(_CLOSE, {"jobs": list(job_ids)})


def by_worker(session: Session) -> dict[str, list[UsageRecord]]:
    """Each as the record that stands in for its bill, should that never come."""
    jobs: dict[str, list[UsageRecord]] = {}
    for row in session.connection().execute(sa.select(_open)):
        record = UsageRecord(row.job_id, 0, row.at, Caller(row.user_id, row.key_id), row.operation, "lost", Charge())
        jobs.setdefault(row.worker, []).append(record)
    return jobs
