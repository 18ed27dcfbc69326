"""Teams, keys that expire and rotate, spending by label, the request log and the audit log."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    _teams()
    _keys()
    _usage()
    _request_log()
    op.create_table(
        "audit_log",
        sa.Column("id", BigId, primary_key=True),
        _required("at", sa.DateTime),
        _required("actor", sa.Text),
        sa.Column("actor_id", sa.BigInteger, index=True),
        sa.Column("request_id", sa.String),
        _required("action", sa.String),
        sa.Column("target", sa.Text, nullable=False, index=True),
        _required("changes", sa.JSON),
        sqlite_autoincrement=True,
    )
    op.create_table("sent_notices", _key("id"), _required("at", sa.DateTime))


def _teams() -> None:
    op.create_table(
        "teams",
        _key("id"),
        _required("name", sa.Text),
        sa.Column("models", sa.JSON),
        _required("groups", sa.JSON),
        _required("admin_groups", sa.JSON),
        _required("created_at", sa.DateTime),
        *_limits(),
    )
    op.create_table(
        "team_members",
        sa.Column("team_id", sa.String, sa.ForeignKey("teams.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("user_id", BigId, sa.ForeignKey("users.id", ondelete="CASCADE"), primary_key=True, index=True),
        _required("role", sa.String),
        _required("by_group", sa.Boolean),
        _required("joined_at", sa.DateTime),
    )
    op.create_table("server_limits", _key("id"), *_limits())


def _keys() -> None:
    op.add_column("api_keys", sa.Column("team_id", sa.String, index=True))
    op.add_column("api_keys", sa.Column("expires_at", sa.DateTime, index=True))
    op.add_column("api_keys", sa.Column("end_user_budget", sa.BigInteger))
    op.add_column("api_keys", sa.Column("end_user_budget_period", sa.String))
    op.add_column("api_keys", sa.Column("made_by", sa.BigInteger))
    op.create_table(
        "retired_secrets",
        _key("secret_hash"),
        sa.Column("key_id", sa.String, sa.ForeignKey("api_keys.id", ondelete="CASCADE"), nullable=False, index=True),
        _required("works_until", sa.Double),
    )


def _usage() -> None:
    for name in ("team_id", "end_user", "tags"):
        op.add_column("usage_records", sa.Column(name, sa.String))
    op.create_table(
        "usage_splits",
        _key("day"),
        _key("user_id", sa.BigInteger),
        *map(_key, ("key_id", "model", "team_id", "end_user", "tag")),
        *(_required(name, sa.BigInteger) for name in ("requests", "input_tokens", "output_tokens", "cost")),
    )


def _request_log() -> None:
    op.create_table(
        "requests",
        sa.Column("id", BigId, primary_key=True, autoincrement=False),
        _required("request_id", sa.String),
        _required("user_id", sa.BigInteger),
        *(sa.Column(name, sa.String) for name in ("key_id", "team_id", "end_user", "model", "worker", "code")),
        _required("status", sa.Integer),
        _required("details", sa.LargeBinary),
    )
    indexes = [(name, name, "") for name in ("request_id", "user_id", "status")]
    indexes += [(name, name, name) for name in ("key_id", "team_id", "end_user", "model", "worker", "code")]
    indexes += [(f"failed_{name}", name, "code") for name in ("id", "user_id", "key_id", "team_id", "model", "worker")]
    for name, column, only_with in indexes:
        where = sa.text(f"{only_with} IS NOT NULL") if only_with else None
        columns = list(dict.fromkeys((column, "id")))
        op.create_index(f"ix_requests_{name}", "requests", columns, sqlite_where=where, postgresql_where=where)
    op.create_table(
        "unauthenticated_counts",
        _key("hour"),
        _key("path"),
        _key("status", sa.Integer),
        _required("requests", sa.BigInteger),
    )


def _limits() -> list[sa.Column[Any]]:
    rates: list[sa.Column[Any]] = [sa.Column(name, sa.Integer) for name in ("rpm", "tpm", "concurrency")]
    return [sa.Column("budget", sa.BigInteger), _required("budget_period", sa.String), *rates]


def _key(name: str, kind: Any = sa.String) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)
