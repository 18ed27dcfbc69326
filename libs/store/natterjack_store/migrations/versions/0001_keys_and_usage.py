"""Users, API keys, usage, holds and counters."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId, now

revision = "0001"
down_revision = None


def required(name: str, kind: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, **options)


def limits() -> list[sa.Column[Any]]:
    return [
        sa.Column("budget", sa.BigInteger),
        required("budget_period", sa.String),
        *(sa.Column(name, sa.Integer) for name in ("rpm", "tpm", "concurrency")),
    ]


def amounts() -> list[sa.Column[Any]]:
    return [required(name, sa.BigInteger) for name in ("requests", "input_tokens", "output_tokens", "cost")]


def upgrade() -> None:
    users = op.create_table(
        "users",
        required("id", BigId, primary_key=True),
        sa.Column("email", sa.String, unique=True),
        required("name", sa.Text),
        required("role", sa.String),
        required("disabled", sa.Boolean),
        required("created_at", sa.DateTime),
        *limits(),
        sqlite_autoincrement=True,
    )
    admin = {"name": "Admin", "role": "admin", "disabled": False, "budget_period": "total"}
    op.bulk_insert(users, [admin | {"created_at": now().replace(tzinfo=None)}])
    op.create_table(
        "api_keys",
        required("id", sa.String, primary_key=True),
        sa.Column("user_id", BigId, sa.ForeignKey("users.id", ondelete="CASCADE"), nullable=False, index=True),
        required("name", sa.Text),
        required("secret_hash", sa.String, unique=True),
        sa.Column("models", sa.JSON),
        required("created_at", sa.DateTime),
        sa.Column("revoked_at", sa.DateTime),
        *limits(),
    )
    op.create_table(
        "usage_records",
        required("job_id", sa.String, primary_key=True),
        required("attempt", sa.Integer),
        required("at", sa.Double),
        required("user_id", sa.BigInteger),
        *(required(name, sa.String) for name in ("key_id", "operation", "outcome", "model", "route")),
        *amounts(),
        *(required(name, sa.BigInteger) for name in ("cached_tokens", "reasoning_tokens", "units")),
        required("estimated", sa.Boolean),
    )
    op.create_table(
        "usage_totals",
        required("account", sa.String, primary_key=True),
        required("period", sa.String, primary_key=True),
        *amounts(),
        sa.Column("last_used", sa.DateTime),
    )
    op.create_table(
        "usage_days",
        required("day", sa.String, primary_key=True),
        required("user_id", sa.BigInteger, primary_key=True),
        required("key_id", sa.String, primary_key=True),
        required("model", sa.String, primary_key=True),
        *amounts(),
    )
    op.create_table(
        "holds",
        required("job_id", sa.String, primary_key=True),
        required("account", sa.String, primary_key=True, index=True),
        required("amount", sa.BigInteger),
        required("running", sa.Integer),
        required("expires", sa.Double),
    )
    op.create_table(
        "counters",
        required("name", sa.String, primary_key=True),
        required("count", sa.BigInteger),
        required("expires", sa.Double),
    )
