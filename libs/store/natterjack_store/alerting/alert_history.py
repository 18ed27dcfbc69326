"""What admins can look up: the alerts that came, and what became of their notifications."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

import sqlalchemy as sa
from msgspec import Meta, Struct, field
from sqlmodel import Session, col, select

from natterjack_contracts.alerts import AlertStatus, decode_alert, decode_batch, headline
from natterjack_contracts.errors import invalid, not_found
from natterjack_store.alerting.alert_intake import label_mark
from natterjack_store.alerting.alert_queue import batches, notifications
from natterjack_store.sql import now
from natterjack_store.tables.alerts import AlertRow, NotificationRow

MAX_ID = 2**63 - 1
_FORGET_AT_ONCE = 200  # batches, to keep the transaction short


class HistoryPage(Struct):
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100
    before: Annotated[int, Meta(ge=1, le=MAX_ID, description="The last id of the page before.")] | None = None


class AlertFilter(HistoryPage):
    status: AlertStatus | None = None
    name: str | None = None
    severity: str | None = None
    label: Annotated[list[str], Meta(max_length=20, description="`name=value`")] = field(default_factory=list)
    since: str | None = None
    until: str | None = None


class NotificationFilter(HistoryPage):
    state: Literal["pending", "sent", "failed"] | None = None


class PastAlert(Struct):
    id: int
    received_at: datetime
    name: str
    severity: str | None
    status: AlertStatus
    fingerprint: str
    labels: dict[str, str]
    annotations: dict[str, str]
    links: dict[str, str]
    starts_at: datetime | None
    ends_at: datetime | None
    receiver: str


class AlertNotification(Struct):
    id: int
    received_at: datetime
    destination: str
    title: str
    alert_count: int
    state: str
    attempts: int
    last_error: str | None
    next_attempt_at: datetime | None
    sent_at: datetime | None


def list_alerts(session: Session, wanted: AlertFilter) -> list[PastAlert]:
    query = select(AlertRow).order_by(col(AlertRow.id).desc()).limit(wanted.limit)
    for name, value in [("alertname", wanted.name), ("severity", wanted.severity), *map(_parse_label, wanted.label)]:
        if value is not None:
            query = query.where(col(AlertRow.label_marks).contains(label_mark(name, value)))
    if wanted.status:
        query = query.where(AlertRow.status == wanted.status)
    if wanted.since:
        query = query.where(AlertRow.received_at >= _parse_time("since", wanted.since))
    if wanted.until:
        query = query.where(AlertRow.received_at < _parse_time("until", wanted.until))
    if wanted.before:
        query = query.where(AlertRow.id < wanted.before)
    return [_show_alert(row) for row in session.exec(query)]


def list_notifications(session: Session, wanted: NotificationFilter) -> list[AlertNotification]:
    query = select(NotificationRow).order_by(col(NotificationRow.id).desc()).limit(wanted.limit)
    if wanted.state:
        query = query.where(NotificationRow.state == wanted.state)
    if wanted.before:
        query = query.where(NotificationRow.id < wanted.before)
    return [_show_notification(row) for row in session.exec(query)]


def get_notification(session: Session, notification_id: int) -> AlertNotification:
    if (row := session.get(NotificationRow, notification_id)) is None:
        raise not_found("Notification")
    return _show_notification(row)


def has_any(session: Session) -> bool:
    return session.scalar(sa.select(batches.c.id).limit(1)) is not None


def forget_older_than(session: Session, age: timedelta) -> bool:
    """Spares what is still to be sent. Says whether there may be more to forget."""
    waiting = sa.select(notifications.c.batch_id).where(notifications.c.state == "pending")
    old = sa.select(batches.c.id).where(batches.c.received_at < now() - age, batches.c.id.not_in(waiting))
    ids = session.scalars(old.limit(_FORGET_AT_ONCE)).all()
    if ids:
        session.execute(sa.delete(batches).where(batches.c.id.in_(ids)))
    return len(ids) == _FORGET_AT_ONCE


def _parse_label(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise invalid("label", "write it as name=value.")
    return name, value


def _parse_time(param: str, text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise invalid(param, "expected a date or a time, such as 2026-01-19 or 2026-01-19T08:00:00Z.") from None


def _show_alert(row: AlertRow) -> PastAlert:
    alert = decode_alert(row.alert)
    return PastAlert(
        id=row.id,
        received_at=row.received_at,
        name=alert.name,
        severity=alert.severity or None,
        status=alert.status,
        fingerprint=alert.fingerprint,
        labels=alert.labels,
        annotations=alert.annotations,
        links=alert.links,
        starts_at=alert.starts_at,
        ends_at=alert.ends_at,
        receiver=row.receiver,
    )


def _show_notification(row: NotificationRow) -> AlertNotification:
    alerts = decode_batch(row.batch).alerts
    return AlertNotification(
        id=row.id,
        received_at=row.received_at,
        destination=row.destination,
        title=headline(alerts),
        alert_count=len(alerts),
        state=row.state,
        attempts=row.attempts,
        last_error=row.last_error,
        next_attempt_at=row.due_at if row.state == "pending" else None,
        sent_at=row.sent_at,
    )
