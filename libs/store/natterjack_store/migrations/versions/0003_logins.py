"""Passwords, outside identities, logins and single-use tickets."""

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("users", sa.Column("password_hash", sa.String))
    op.add_column("users", sa.Column("outside_id", sa.String))
    op.add_column("users", sa.Column("outside_email", sa.Text))
    op.create_index("ix_users_outside_id", "users", ["outside_id"], unique=True)
    op.create_table(
        "logins",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("user_id", BigId, sa.ForeignKey("users.id", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("generation", sa.Integer, nullable=False),
        sa.Column("refreshed", sa.Double, nullable=False),
        sa.Column("expires", sa.Double, nullable=False, index=True),
    )
    op.create_table(
        "tickets",
        sa.Column("secret_hash", sa.String, primary_key=True),
        sa.Column("purpose", sa.String, nullable=False),
        sa.Column("user_id", BigId, sa.ForeignKey("users.id", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("key_id", sa.String, nullable=False),
        sa.Column("login_id", sa.String, nullable=False),
        sa.Column("expires", sa.Double, nullable=False, index=True),
    )
