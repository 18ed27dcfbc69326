"""What pruning needs: usage rows by their time, and uploads that nothing uses."""

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    # An operator with many rows may have made it beforehand, without holding up the ledger.
    op.create_index("ix_usage_records_at", "usage_records", ["at"], if_not_exists=True)
    op.create_table(
        "unused_files",
        sa.Column("file_id", BigId, sa.ForeignKey("files.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("since", sa.DateTime, nullable=False),
    )
