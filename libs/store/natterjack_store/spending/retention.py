"""Deletes old jobs' rows. Spending is read from the running totals and the days' sums, which stay."""

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_store.sql import table_of
from natterjack_store.tables.usage import UsageRow

BATCH = 2000


def forget_jobs_before(session: Session, moment: float) -> int:
    """Some of them, so that the transaction is short. Gives their number."""
    rows = table_of(UsageRow)
    old = sa.select(rows.c.job_id).where(rows.c.at < moment).order_by(rows.c.at).limit(BATCH)
    deleting = sa.delete(rows).where(rows.c.job_id.in_(old.with_for_update(skip_locked=True)))
    return session.connection().execute(deleting).rowcount
