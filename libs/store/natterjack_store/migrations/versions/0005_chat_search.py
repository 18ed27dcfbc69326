"""The search index of stored chats, and saved prompts."""

from functools import partial

import sqlalchemy as sa
from alembic import op

from natterjack_store.sql import BigId

revision = "0005"
down_revision = "0004"

required = partial(sa.Column, nullable=False)

# Words are split and folded before they get here, so that both databases find the same things. The index holds each
# behind its scope, as m7xword, so that one user's search reads nothing of another's.
SCOPED = "replace(' ' || {row}.words, ' ', ' ' || {row}.scope || 'x')"
SQLITE = [
    "CREATE VIRTUAL TABLE passages_fts USING fts5(words, content='', tokenize=ascii)",
    f"""CREATE TRIGGER passage_added AFTER INSERT ON passages BEGIN
        INSERT INTO passages_fts (rowid, words) VALUES (new.id, {SCOPED.format(row="new")});
    END""",
    f"""CREATE TRIGGER passage_removed AFTER DELETE ON passages BEGIN
        INSERT INTO passages_fts (passages_fts, rowid, words) VALUES ('delete', old.id, {SCOPED.format(row="old")});
    END""",
]
POSTGRESQL = [
    "CREATE EXTENSION IF NOT EXISTS pg_trgm",
    # to_tsvector would split the words again, by rules that depend on the server's locale.
    """CREATE FUNCTION lexemes_of(scope text, words text) RETURNS tsvector LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
        SELECT string_agg(quote_literal(scope || 'x' || word) || ':' || least(place, 16383), ' ')::tsvector
        FROM unnest(string_to_array(words, ' ')) WITH ORDINALITY AS listed (word, place)
    $$""",
    "ALTER TABLE passages ADD lexemes tsvector GENERATED ALWAYS AS (lexemes_of(scope, words)) STORED",
    # Else a vector is the first thing to be moved out of a row, and it is the one that a search reads.
    "ALTER TABLE passages ALTER lexemes SET STORAGE MAIN",
    # Each search reads the whole list of pending entries, so it is kept short.
    "CREATE INDEX passages_fts ON passages USING gin (lexemes) WITH (gin_pending_list_limit = 256)",
    "CREATE INDEX known_words_trigrams ON known_words USING gin (word gin_trgm_ops) WITH (fastupdate = off)",
]


def owner(table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"{table}.id", ondelete="CASCADE")


def upgrade() -> None:
    op.create_table(
        "passages",
        required("id", BigId, primary_key=True),
        required("scope", sa.String),
        required("chat_id", BigId, owner("chats"), index=True),
        sa.Column("message_id", BigId, owner("messages"), index=True),
        required("text", sa.Text),
        required("words", sa.Text),
        sa.Index("ix_passages_scope", "scope", "id"),
    )
    op.create_table(
        "known_words",
        required("user_id", BigId, owner("users"), primary_key=True),
        required("word", sa.String().with_variant(sa.String(collation="C"), "postgresql"), primary_key=True),
        required("uses", sa.Integer),
        sqlite_with_rowid=False,
    )
    for statement in SQLITE if op.get_bind().dialect.name == "sqlite" else POSTGRESQL:
        op.get_bind().exec_driver_sql(statement)
    op.create_table(
        "suggestions",
        required("id", BigId, primary_key=True),
        required("user_id", BigId, owner("users"), index=True),
        required("created_at", sa.DateTime),
        *(required(name, sa.Text) for name in ("title", "prompt", "icon")),
        required("sort_order", sa.Integer),
        sqlite_autoincrement=True,
    )
