"""The Files API's purposes, and vector stores."""

import contextlib
from functools import partial

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0012"
down_revision = "0011"

required = partial(sa.Column, nullable=False)
IS_DUE = sa.text("due_at IS NOT NULL")
POSTGRESQL = [
    "ALTER TABLE chunk_vectors ADD sign_bits varbit GENERATED ALWAYS AS (('x' || encode(signs, 'hex'))::varbit) STORED",
    # A search reads this narrow index alone, and then the few vectors that it points to.
    "CREATE INDEX chunk_signs ON chunk_vectors (store_id, generation) INCLUDE (place, sign_bits)",
]


def owner(table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"{table}.id", ondelete="CASCADE")


def upgrade() -> None:
    op.add_column("files", sa.Column("purpose", sa.String))
    op.create_table(
        "vector_stores",
        required("id", BigId, primary_key=True),
        required("user_id", BigId, owner("users"), index=True),
        required("public_id", sa.String, unique=True),
        required("name", sa.Text),
        required("labels", sa.JSON),
        sa.Column("project_id", BigId, owner("projects"), unique=True),
        sa.Column("model", sa.String),
        sa.Column("next_model", sa.String, index=True),
        sa.Column("idle_days", sa.Integer),
        required("next_place", sa.BigInteger),
        *(sa.Column(name, sa.Text) for name in ("description", "rebuild_error")),
        *(required(name, sa.Integer) for name in ("generation", "next_generation")),
        *(required(name, sa.DateTime) for name in ("created_at", "last_active_at")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "store_entries",
        required("id", BigId, primary_key=True),
        required("store_id", BigId, owner("vector_stores")),
        required("file_id", BigId, owner("files"), index=True),
        required("created_at", sa.DateTime),
        sa.Column("due_at", sa.DateTime),
        sa.Column("chunks", sa.Integer),
        *(required(name, sa.String) for name in ("key_id", "status")),
        *(required(name, sa.Integer) for name in ("chunk_tokens", "overlap_tokens", "embedded", "attempts")),
        *(required(name, sa.BigInteger) for name in ("first_place", "size")),
        *(sa.Column(name, sa.String) for name in ("batch", "error_code", "lease")),
        *(required(name, sa.JSON) for name in ("attributes", "warnings")),
        sa.Column("error", sa.Text),
        sa.UniqueConstraint("store_id", "file_id"),
        sa.Index("ix_store_entries_due", "store_id", "due_at", sqlite_where=IS_DUE, postgresql_where=IS_DUE),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "chunks",
        required("store_id", BigId, primary_key=True),
        required("place", sa.BigInteger, primary_key=True),
        required("entry_id", BigId, owner("store_entries"), index=True),
        sa.Column("page", sa.Integer),
        required("terms", sa.LargeBinary),
        required("text", sa.Text),
    )
    op.create_table(
        "chunk_vectors",
        required("store_id", BigId, primary_key=True),
        required("generation", sa.Integer, primary_key=True),
        required("place", sa.BigInteger, primary_key=True),
        required("entry_id", BigId, owner("store_entries")),
        *(required(name, sa.LargeBinary) for name in ("signs", "vector")),
        sa.Index("ix_chunk_vectors_entry", "entry_id", "generation", "place"),
    )
    if (connection := op.get_bind()).dialect.name == "postgresql":
        for statement in POSTGRESQL:
            connection.exec_driver_sql(statement)
        # It may be missing, or only a superuser's to create. Search works without it.
        with contextlib.suppress(sa.exc.DBAPIError), connection.begin_nested():
            connection.exec_driver_sql("CREATE EXTENSION IF NOT EXISTS vector")
