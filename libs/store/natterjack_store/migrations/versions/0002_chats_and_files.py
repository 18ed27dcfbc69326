"""Projects, provider accounts, chats, messages, files and preferences."""

import secrets
from functools import partial
from typing import Any

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0002"
down_revision = "0001"

required = partial(sa.Column, nullable=False)


def belongs_to(name: str, table: str, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, BigId, sa.ForeignKey(f"{table}.id", ondelete="CASCADE"), nullable=False, **options)


def may_be_in(name: str, table: str) -> sa.Column[Any]:
    return sa.Column(name, BigId, sa.ForeignKey(f"{table}.id", ondelete="SET NULL"), index=True)


def create_owned(name: str, *columns: Any) -> None:
    op.create_table(
        name,
        required("id", BigId, primary_key=True),
        belongs_to("user_id", "users", index=True),
        required("created_at", sa.DateTime),
        *columns,
        sqlite_autoincrement=True,
    )


def upgrade() -> None:
    create_owned(
        "projects",
        required("title", sa.Text),
        sa.Column("description", sa.Text),
        required("system_prompt", sa.Text),
        required("archived", sa.Boolean),
        required("updated_at", sa.DateTime),
    )
    create_owned(
        "provider_accounts",
        required("provider", sa.String),
        required("email", sa.Text),
        required("sealed_credential", sa.LargeBinary),
        sa.UniqueConstraint("user_id", "provider", "email"),
    )
    create_owned(
        "chats",
        may_be_in("project_id", "projects"),
        may_be_in("account_id", "provider_accounts"),
        *(required(name, sa.Text) for name in ("title", "last_model", "system_prompt")),
        required("thinking_budget", sa.Integer),
        sa.Column("starred_at", sa.DateTime),
        required("updated_at", sa.DateTime),
        *(sa.Column(name, sa.Double) for name in ("temperature", "top_p", "accumulated_cost")),
        sa.Column("top_k", sa.Integer),
        sa.Column("total_tokens", sa.BigInteger),
    )
    op.create_table(
        "messages",
        required("id", BigId, primary_key=True),
        belongs_to("chat_id", "chats"),
        required("position", sa.Integer),
        required("role", sa.String),
        required("parts", sa.JSON),
        required("sources", sa.JSON),
        sa.Column("thought", sa.Text),
        required("created_at", sa.DateTime),
        sa.UniqueConstraint("chat_id", "position"),
        sqlite_autoincrement=True,
    )
    create_owned(
        "files",
        required("token", sa.String, unique=True),
        required("name", sa.Text),
        required("media_type", sa.String),
        required("size", sa.BigInteger),
        may_be_in("project_id", "projects"),
        sa.Column("expires_at", sa.DateTime, index=True),
    )
    op.create_table(
        "attachments",
        belongs_to("message_id", "messages", primary_key=True),
        belongs_to("file_id", "files", primary_key=True, index=True),
    )
    op.create_table(
        "preferences",
        belongs_to("user_id", "users", primary_key=True),
        required("system_prompt", sa.Text),
        sa.Column("tts_voice", sa.Text),
        sa.Column("tts_model", sa.Text),
        required("updated_at", sa.DateTime),
    )
    namespace = op.create_table("blob_namespace", required("name", sa.String, primary_key=True))
    op.bulk_insert(namespace, [{"name": secrets.token_hex(8)}])
