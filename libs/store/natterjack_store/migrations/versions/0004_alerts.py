"""Alert history and the queue of notifications."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0004"
down_revision = "0003"


def required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def part_of_batch() -> list[sa.Column[Any]]:
    batch = sa.ForeignKey("alert_batches.id", ondelete="CASCADE")
    return [
        sa.Column("id", BigId, primary_key=True),
        sa.Column("batch_id", sa.String, batch, nullable=False, index=True),
        *required(sa.DateTime, "received_at"),
    ]


def upgrade() -> None:
    op.create_table(
        "alert_batches",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("received_at", sa.DateTime, nullable=False, index=True),
    )
    op.create_table(
        "alerts",
        *part_of_batch(),
        *required(sa.String, "identity", "status"),
        sa.Column("starts_at", sa.DateTime),
        *required(sa.Text, "sender_url", "receiver", "label_marks"),
        *required(sa.LargeBinary, "alert"),
        sa.Index("ix_alerts_identity", "identity", "received_at"),
    )
    op.create_table(
        "alert_notifications",
        *part_of_batch(),
        *required(sa.String, "destination_key", "destination", "group_key", "state"),
        *required(sa.Integer, "attempts"),
        sa.Column("last_error", sa.String),
        *required(sa.DateTime, "queued_at", "due_at", "leased_until"),
        sa.Column("sent_at", sa.DateTime),
        sa.Column("summary", sa.Text),
        *required(sa.LargeBinary, "batch"),
        sa.Index("ix_alert_notifications_order", "state", "destination_key", "group_key", "received_at"),
    )
