"""Notifications on their way. A worker leases one, so that any number of workers can share the queue."""

from collections.abc import Collection
from datetime import timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa
from msgspec.structs import replace
from sqlmodel import Session

from natterjack_contracts.alerts import AlertBatch, decode_batch
from natterjack_contracts.errors import Code, Failure, not_found
from natterjack_runtime.settings.alerts import Destination
from natterjack_store.sql import lock, now, table_of
from natterjack_store.tables.alerts import AlertBatchRow, NotificationRow

LEASE = timedelta(seconds=10)
LONGEST_PAUSE_SECONDS = 30
ORPHANED_AFTER = timedelta(minutes=5)  # during a rollout, another worker may still have the destination

notifications = table_of(NotificationRow)
batches = table_of(AlertBatchRow)
_columns = notifications.c
_is_pending = _columns.state == "pending"


class Lease(NamedTuple):
    id: int
    attempt: int
    batch: AlertBatch
    summary: str | None


class Progress(NamedTuple):
    sent: int
    queued: int
    settled: bool  # waiting a moment longer is unlikely to change the counts


def release(session: Session, notification_id: int, summary: str | None) -> None:
    _update(session, _columns.id == notification_id, _columns.attempts == 0, due_at=now(), summary=summary)


def destinations_with_work(session: Session) -> list[str]:
    return list(session.scalars(sa.select(_columns.destination_key).where(_may_go()).distinct()))


def lease_next(session: Session, destination_key: str) -> Lease | None:
    lock(session, ["alert queue"])
    row = session.scalars(
        sa.select(NotificationRow)
        .where(_columns.destination_key == destination_key, _may_go())
        .order_by(_columns.attempts, _columns.received_at, _columns.id)  # one that keeps failing holds up no others
        .limit(1)
    ).first()
    if row is None:
        return None
    row.attempts += 1
    row.leased_until = now() + LEASE
    return Lease(row.id, row.attempts, _brought_up_to_date(session, row), row.summary)


def renew(session: Session, lease: Lease) -> None:
    _update(session, _still_held(lease), _columns.leased_until > now(), leased_until=now() + LEASE)


def mark_sent(session: Session, lease: Lease) -> None:
    _update(session, _columns.id == lease.id, state="sent", sent_at=now(), last_error=None, summary=None)


def mark_unsent(session: Session, lease: Lease, error: str, retry_seconds: float) -> bool:
    """Whether it will be tried again."""
    pause = timedelta(seconds=min(2 ** min(lease.attempt - 1, 16), LONGEST_PAUSE_SECONDS))
    out_of_time = _columns.queued_at <= now() - timedelta(seconds=retry_seconds)
    gave_up = _update(session, _still_held(lease), out_of_time, state="failed", last_error=error, leased_until=now())
    _update(session, _still_held(lease), last_error=error, due_at=now() + pause, leased_until=now())
    return not gave_up


def progress_of(session: Session, batch_ids: list[str]) -> Progress | None:
    """None until a worker has taken in all of these batches."""
    if session.scalar(sa.select(sa.func.count()).where(batches.c.id.in_(batch_ids))) != len(batch_ids):
        return None
    rows = session.execute(
        sa.select(_columns.state, _columns.destination_key, _columns.group_key).where(_columns.batch_id.in_(batch_ids))
    ).all()
    waiting = {(key, group) for state, key, group in rows if state == "pending"}
    if waiting:
        waiting -= set(
            session.execute(
                sa.select(_columns.destination_key, _columns.group_key)
                .where(_is_pending, _columns.last_error.is_not(None))
                .distinct()
            ).tuples()
        )
    sent = sum(row.state == "sent" for row in rows)
    return Progress(sent, len(rows) - sent, not waiting)


def resend(session: Session, notification_id: int, destinations: Collection[Destination]) -> None:
    lock(session, ["alert queue"])
    if (row := session.get(NotificationRow, notification_id)) is None:
        raise not_found("Notification")
    if row.state == "sent":
        raise Failure(Code.CONFLICT, "This notification was delivered already.")
    if not _queue_again(session, row, destinations):
        raise Failure(Code.CONFLICT, f"The destination {row.destination} is no longer in the settings.")


def resend_failed(session: Session, destinations: Collection[Destination]) -> int:
    lock(session, ["alert queue"])
    failed = session.scalars(sa.select(_columns.id).where(_columns.state == "failed")).all()
    return sum(_queue_again(session, session.get_one(NotificationRow, id_), destinations) for id_ in failed)


def fail_orphans(session: Session, destination_keys: Collection[str]) -> None:
    unknown = _columns.destination_key.not_in(destination_keys)
    error = "The destination is no longer in the settings."
    _update(session, _is_pending, unknown, _columns.due_at < now() - ORPHANED_AFTER, state="failed", last_error=error)


def count_undelivered(session: Session) -> dict[tuple[str, str], int]:
    """By destination and state."""
    groups = (_columns.destination, _columns.state)
    counts = sa.select(*groups, sa.func.count()).where(_columns.state.in_(["pending", "failed"])).group_by(*groups)
    return {(destination, state): count for destination, state, count in session.execute(counts)}


def _may_go() -> sa.ColumnElement[bool]:
    """Due, and first in its group's line for its destination, so that resolved never overtakes firing."""
    other = notifications.alias().c
    ahead = sa.exists().where(
        other.state == "pending",
        other.destination_key == _columns.destination_key,
        other.group_key == _columns.group_key,
        (sa.tuple_(other.received_at, other.id) < sa.tuple_(_columns.received_at, _columns.id))
        | (other.leased_until > now()),
    )
    return _is_pending & (_columns.due_at <= now()) & (_columns.leased_until <= now()) & ~ahead


def _still_held(lease: Lease) -> sa.ColumnElement[bool]:
    return (_columns.id == lease.id) & (_columns.attempts == lease.attempt) & _is_pending


def _update(session: Session, *conditions: sa.ColumnElement[bool], **values: Any) -> int:
    return session.connection().execute(sa.update(notifications).where(*conditions).values(values)).rowcount


def _queue_again(session: Session, row: NotificationRow, destinations: Collection[Destination]) -> bool:
    # A corrected URL has a new key, but the same place in the settings.
    same = [d for d in destinations if d.key == row.destination_key]
    if not (found := same or [d for d in destinations if d.name == row.destination]):
        return False
    row.destination_key, row.destination = found[0]
    row.state, row.queued_at, row.due_at = "pending", now(), now()
    session.flush()
    return True


def _brought_up_to_date(session: Session, row: NotificationRow) -> AlertBatch:
    """One that is sent again late must not undo what the destination has heard since."""
    later = sa.select(_columns.batch).where(
        _columns.state == "sent",
        _columns.destination_key == row.destination_key,
        _columns.group_key == row.group_key,
        _columns.received_at > row.received_at,
    )
    heard = session.scalars(later.order_by(_columns.received_at))
    newest = {alert.identity: alert for batch in heard for alert in decode_batch(batch).alerts}
    batch = decode_batch(row.batch)
    return replace(batch, alerts=[newest.get(alert.identity, alert) for alert in batch.alerts])
