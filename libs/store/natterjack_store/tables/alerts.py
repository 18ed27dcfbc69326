"""Alerts belong to the operator, not to a user. Deleting a batch deletes all that came of it."""

from datetime import datetime

from sqlalchemy import Index, LargeBinary, Text
from sqlmodel import Field, SQLModel

from natterjack_store.sql import AnyText, BigId, UtcTime


class AlertBatchRow(SQLModel, table=True):
    """An entry of the alerts log that has been taken in, so that taking it again does nothing."""

    __tablename__ = "alert_batches"

    id: str = Field(primary_key=True)
    received_at: datetime = Field(sa_type=UtcTime, index=True)


class AlertRow(SQLModel, table=True):
    """One alert as one batch told of it. Duplicates get no row."""

    __tablename__ = "alerts"
    __table_args__ = (Index("ix_alerts_identity", "identity", "received_at"),)

    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    batch_id: str = Field(foreign_key="alert_batches.id", ondelete="CASCADE", index=True)
    received_at: datetime = Field(sa_type=UtcTime)
    identity: str
    status: str
    starts_at: datetime | None = Field(default=None, sa_type=UtcTime)
    sender_url: str = Field(sa_type=AnyText)
    receiver: str = Field(sa_type=AnyText)
    label_marks: str = Field(sa_type=Text)  # a hash of each label, to filter alike in both databases
    alert: bytes = Field(sa_type=LargeBinary)


class NotificationRow(SQLModel, table=True):
    """One message for one destination."""

    __tablename__ = "alert_notifications"
    __table_args__ = (Index("ix_alert_notifications_order", "state", "destination_key", "group_key", "received_at"),)

    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    batch_id: str = Field(foreign_key="alert_batches.id", ondelete="CASCADE", index=True)
    received_at: datetime = Field(sa_type=UtcTime)
    destination_key: str
    destination: str
    group_key: str
    batch: bytes = Field(sa_type=LargeBinary)  # with this destination's alerts only
    summary: str | None = Field(default=None, sa_type=AnyText)
    state: str = "pending"
    attempts: int = 0
    last_error: str | None = None
    queued_at: datetime = Field(sa_type=UtcTime)
    due_at: datetime = Field(sa_type=UtcTime)
    leased_until: datetime = Field(sa_type=UtcTime)
    sent_at: datetime | None = Field(default=None, sa_type=UtcTime)
