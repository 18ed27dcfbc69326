"""What stored files were converted to."""

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "file_conversions",
        sa.Column("file_id", BigId, sa.ForeignKey("files.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("conversion", sa.LargeBinary, nullable=False),
    )
