"""Providers and models that admins add through the API."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.create_table(
        "stored_entries",
        sa.Column("section", sa.String, primary_key=True),
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("shown", sa.String, nullable=False),
        sa.Column("sealed", sa.LargeBinary),
    )
