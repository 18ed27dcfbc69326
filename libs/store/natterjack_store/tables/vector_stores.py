from datetime import datetime
from typing import Any

from sqlalchemy import JSON, BigInteger, Index, UniqueConstraint, text
from sqlmodel import Field, SQLModel

from natterjack_store.sql import AnyText, BigId, UtcTime, now
from natterjack_store.tables.chats import IDS_NEVER_REUSED, Owned

_IS_DUE = text("due_at IS NOT NULL")


class VectorStore(Owned, table=True):
    """Each embedding model that it has had makes one generation of vectors."""

    __tablename__ = "vector_stores"
    __table_args__ = (IDS_NEVER_REUSED,)

    public_id: str = Field(unique=True)
    name: str = Field(default="", sa_type=AnyText)
    description: str | None = Field(default=None, sa_type=AnyText)
    labels: dict[str, str] = Field(default_factory=dict, sa_type=JSON)
    project_id: int | None = Field(
        default=None, foreign_key="projects.id", ondelete="CASCADE", unique=True, sa_type=BigId
    )
    model: str | None = None  # with none, it is searched by keyword alone
    generation: int = 0
    next_model: str | None = Field(default=None, index=True)  # while it is being rebuilt
    next_generation: int = 0
    rebuild_error: str | None = Field(default=None, sa_type=AnyText)
    next_place: int = Field(default=0, sa_type=BigInteger)
    last_active_at: datetime = Field(default_factory=now, sa_type=UtcTime)
    idle_days: int | None = None  # it expires after this long without use
    team_id: str | None = Field(default=None, index=True)  # whose members may read and search it


class StoreEntry(SQLModel, table=True):
    """A file in a store. Its chunks have the places from `first_place` on."""

    __tablename__ = "store_entries"
    __table_args__ = (
        UniqueConstraint("store_id", "file_id"),
        Index("ix_store_entries_due", "store_id", "due_at", sqlite_where=_IS_DUE, postgresql_where=_IS_DUE),
        IDS_NEVER_REUSED,
    )

    id: int = Field(default=None, primary_key=True, sa_type=BigId)
    store_id: int = Field(foreign_key="vector_stores.id", ondelete="CASCADE", sa_type=BigId)
    file_id: int = Field(foreign_key="files.id", ondelete="CASCADE", index=True, sa_type=BigId)
    created_at: datetime = Field(default_factory=now, sa_type=UtcTime)
    key_id: str = ""  # whose budget pays for embedding it
    batch: str | None = None
    attributes: dict[str, Any] = Field(default_factory=dict, sa_type=JSON)
    chunk_tokens: int
    overlap_tokens: int
    status: str = "in_progress"
    error_code: str | None = None
    error: str | None = Field(default=None, sa_type=AnyText)
    warnings: list[str] = Field(default_factory=list, sa_type=JSON)
    first_place: int = Field(default=0, sa_type=BigInteger)
    chunks: int | None = None  # None until it is split
    embedded: int = 0
    size: int = Field(default=0, sa_type=BigInteger)  # of its chunks and vectors
    due_at: datetime | None = Field(default=None, sa_type=UtcTime)  # when a gateway should next work on it
    lease: str | None = None  # names the one attempt that may write to it
    attempts: int = 0


class Chunk(SQLModel, table=True):
    """It never changes, and its place is never given again, so a search worker may keep what it has read."""

    __tablename__ = "chunks"

    store_id: int = Field(primary_key=True, sa_type=BigId)
    place: int = Field(primary_key=True, sa_type=BigInteger)
    entry_id: int = Field(foreign_key="store_entries.id", ondelete="CASCADE", index=True, sa_type=BigId)
    page: int | None = None
    terms: bytes
    text: str = Field(sa_type=AnyText)


class ChunkVector(SQLModel, table=True):
    """On PostgreSQL the migration adds `sign_bits`, which is `signs` in the type that pgvector compares."""

    __tablename__ = "chunk_vectors"
    __table_args__ = (Index("ix_chunk_vectors_entry", "entry_id", "generation", "place"),)

    store_id: int = Field(primary_key=True, sa_type=BigId)
    generation: int = Field(primary_key=True)
    place: int = Field(primary_key=True, sa_type=BigInteger)
    entry_id: int = Field(foreign_key="store_entries.id", ondelete="CASCADE", sa_type=BigId)
    signs: bytes  # one bit for each dimension
    vector: bytes  # little-endian float32
