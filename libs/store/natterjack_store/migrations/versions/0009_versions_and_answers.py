"""Messages' other versions, the state of answers that the server stores, and two more options of a chat."""

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("chats", sa.Column("max_tokens", sa.Integer))
    op.add_column("chats", sa.Column("reasoning_effort", sa.String))
    op.create_table(
        "hidden_messages",
        sa.Column("id", BigId, primary_key=True, autoincrement=False),
        sa.Column("chat_id", BigId, sa.ForeignKey("chats.id", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("parent_id", BigId, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("role", sa.String, nullable=False),
        sa.Column("parts", sa.JSON, nullable=False),
        sa.Column("sources", sa.JSON, nullable=False),
        sa.Column("thought", sa.Text),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("hidden_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "hidden_attachments",
        sa.Column("message_id", BigId, sa.ForeignKey("hidden_messages.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("file_id", BigId, sa.ForeignKey("files.id", ondelete="CASCADE"), primary_key=True, index=True),
    )
    op.create_table(
        "answers",
        sa.Column("message_id", BigId, primary_key=True, autoincrement=False),
        sa.Column("chat_id", BigId, sa.ForeignKey("chats.id", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("state", sa.String, nullable=False),
        sa.Column("reason", sa.Text),
        sa.Column("warnings", sa.JSON, nullable=False),
        sa.Column("figures", sa.JSON, nullable=False),
        sa.Column("job_id", sa.String, nullable=False),
        sa.Column("held_until", sa.Double, index=True),
    )
