"""The step from the alerts log into SQL. It may be repeated, and taken by several workers at once."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa
from msgspec.msgpack import encode
from msgspec.structs import replace
from sqlmodel import Session

from natterjack_contracts.alerts import Alert, AlertBatch
from natterjack_runtime.settings.alerts import AlertSettings, Destination
from natterjack_store.sql import lock, now, table_of
from natterjack_store.tables.alerts import AlertBatchRow, AlertRow, NotificationRow

# New notifications wait for their worker to release them. If it dies first, they go after this long,
# which is more than NATS takes to hand a dead worker's entries to another.
HOLD = timedelta(seconds=15)

alerts = table_of(AlertRow)


class Sighting(NamedTuple):
    received_at: datetime
    status: str
    starts_at: datetime | None
    sender_url: str


class Held(NamedTuple):
    notification_id: int
    destination: Destination
    alerts: list[Alert]


class Intake(NamedTuple):
    fresh: list[Alert]
    duplicates: int
    held: list[Held]


def take_in(session: Session, batch: AlertBatch, settings: AlertSettings) -> Intake | None:
    """None for a batch that was taken in before."""
    lock(session, ["alert intake"])
    if session.get(AlertBatchRow, batch.id):
        return None
    session.add(AlertBatchRow(id=batch.id, received_at=batch.received_at))
    session.flush()
    fresh = _without_duplicates(session, batch, timedelta(seconds=settings.duplicate_seconds))
    if fresh:
        session.execute(sa.insert(alerts), [_history_row(batch, alert) for alert in fresh])
    held = []
    for destination, matched in settings.sort_by_destination(fresh).items():
        row = NotificationRow(
            batch_id=batch.id,
            received_at=batch.received_at,
            destination_key=destination.key,
            destination=destination.name,
            group_key=batch.group,
            batch=encode(replace(batch, alerts=matched)),
            queued_at=now(),
            due_at=now() + HOLD,
            leased_until=now(),
        )
        session.add(row)
        session.flush()
        held.append(Held(row.id, destination, matched))
    return Intake(fresh, len(batch.alerts) - len(fresh), held)


def is_duplicate(new: Sighting, recent: Sequence[Sighting]) -> bool:
    """Whether `new` says nothing that the recent sightings of its alert have not said."""
    for old in recent:
        if old.starts_at != new.starts_at:
            continue
        # Of a pair, one may lag: it can still say firing after the other has said resolved.
        overtaken = old.status == "resolved" and old.received_at <= new.received_at
        if old.sender_url != new.sender_url and (old.status == new.status or overtaken):
            return True
        first, last = sorted((old.received_at, new.received_at))
        changed = any(other.status != new.status and first < other.received_at < last for other in recent)
        if old.status == new.status and not changed:
            return True
    return False


def label_mark(name: str, value: str) -> str:
    return hashlib.blake2b(encode((name, value)), digest_size=8).hexdigest()


def _without_duplicates(session: Session, batch: AlertBatch, window: timedelta) -> list[Alert]:
    recent: defaultdict[str, list[Sighting]] = defaultdict(list)
    # The window reaches both ways, as the log does not keep its order.
    for identity, *sighting in session.execute(
        sa.select(alerts.c.identity, *(alerts.c[name] for name in Sighting._fields)).where(
            alerts.c.identity.in_([alert.identity for alert in batch.alerts]),
            alerts.c.received_at > batch.received_at - window,
            alerts.c.received_at < batch.received_at + window,
        )
    ):
        recent[identity].append(Sighting(*sighting))
    return [
        alert
        for alert in batch.alerts
        if not is_duplicate(
            Sighting(batch.received_at, alert.status, alert.starts_at, batch.sender_url), recent[alert.identity]
        )
    ]


def _history_row(batch: AlertBatch, alert: Alert) -> dict[str, object]:
    return {
        "batch_id": batch.id,
        "received_at": batch.received_at,
        "identity": alert.identity,
        "status": alert.status,
        "starts_at": alert.starts_at,
        "sender_url": batch.sender_url,
        "receiver": batch.receiver,
        "label_marks": " ".join(label_mark(*label) for label in alert.labels.items()),
        "alert": encode(alert),
    }
