"""Stored responses, and the ids that providers gave each user."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "shelved_values",
        _owner(),
        sa.Column("key", sa.String, primary_key=True),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Column("expires", sa.Double, nullable=False, index=True),
        sa.Column("value", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "given_ids",
        _owner(),
        sa.Column("id_hash", sa.String, primary_key=True),
        sa.Column("provider", sa.String, primary_key=True),
    )


def _owner() -> sa.Column[int]:
    number = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    return sa.Column("user_id", number, sa.ForeignKey("users.id", ondelete="CASCADE"), primary_key=True)
