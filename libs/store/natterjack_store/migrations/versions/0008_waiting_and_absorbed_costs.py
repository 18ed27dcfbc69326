"""Requests that wait for held money, and provider costs that no caller was charged for."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("holds", sa.Column("reserved", sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("holds", sa.Column("billed", sa.Integer, nullable=False, server_default="0"))
    op.add_column("holds", sa.Column("waiting_since", sa.Double))
    op.create_table(
        "absorbed_costs",
        sa.Column("job_id", sa.String, primary_key=True),
        sa.Column("attempt", sa.Integer, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("day", sa.String, nullable=False, index=True),
        sa.Column("user_id", sa.BigInteger, nullable=False),
        sa.Column("key_id", sa.String, nullable=False),
        sa.Column("model", sa.String, nullable=False),
        sa.Column("route", sa.String, nullable=False),
        sa.Column("cost", sa.BigInteger, nullable=False),
    )
