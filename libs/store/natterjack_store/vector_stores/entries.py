"""The files in a vector store."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_contracts.errors import invalid, not_found
from natterjack_store.content.files import get_file, get_files
from natterjack_store.content.quota import require_room_for_files
from natterjack_store.sql import now, table_of
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.vector_stores import Chunk, ChunkVector, StoreEntry, VectorStore
from natterjack_store.vector_stores.stores import refuse_expired

MAX_FILES = 10_000
CHUNK_TOKENS = 600


class Addition(NamedTuple):
    file: str | int
    attributes: dict[str, Any] | None = None
    chunk_tokens: int = CHUNK_TOKENS
    overlap_tokens: int = 0


def attach(
    session: Session, store: VectorStore, additions: Sequence[Addition], key_id: str, batch: str | None = None
) -> None:
    """A file that is there already keeps its chunks, unless it failed or is to be cut differently."""
    refuse_expired(store)
    store.last_active_at = now()
    # A few statements for the whole batch, because SQLite's other writers wait meanwhile.
    files = get_files(session, store.user_id, [addition.file for addition in additions])
    wanted = {file.id: addition for file, addition in zip(files, additions, strict=True)}
    for old in entries_for(session, store, [*wanted]):
        _, attributes, *cut = wanted[old.file_id]
        if old.status in ("failed", "cancelled") or [old.chunk_tokens, old.overlap_tokens] != cut:
            session.delete(old)
        else:
            old.batch, old.attributes = batch or old.batch, old.attributes if attributes is None else attributes
            del wanted[old.file_id]
    session.flush()
    if wanted:
        require_room_for_files(session, store.user_id, len(wanted))
        shared = sa.insert(table_of(StoreEntry)).values(store_id=store.id, key_id=key_id, batch=batch, due_at=now())
        rows = [
            {"file_id": file_id, "attributes": attributes or {}, "chunk_tokens": tokens, "overlap_tokens": overlap}
            for file_id, (_, attributes, tokens, overlap) in wanted.items()
        ]
        session.execute(shared, rows)
    if session.exec(select(sa.func.count()).where(StoreEntry.store_id == store.id)).one() > MAX_FILES:
        raise invalid("file_ids", f"a vector store holds at most {MAX_FILES:,} files.")


def entries_for(session: Session, store: VectorStore, file_ids: Sequence[int]) -> list[StoreEntry]:
    query = select(StoreEntry).where(StoreEntry.store_id == store.id, col(StoreEntry.file_id).in_(file_ids))
    return list(session.exec(query))


def entries_of(store: VectorStore) -> Any:
    return select(StoreEntry, StoredFile).join(StoredFile).where(StoreEntry.store_id == store.id)


def get_entry(session: Session, store: VectorStore, file_id: str) -> tuple[StoreEntry, StoredFile]:
    file = get_file(session, store.user_id, file_id)
    if (entry := session.exec(select(StoreEntry).filter_by(store_id=store.id, file_id=file.id)).first()) is None:
        raise not_found("File")
    return entry, file


def batch_start(session: Session, store: VectorStore, batch: str) -> datetime:
    query = select(sa.func.min(StoreEntry.created_at)).where(StoreEntry.store_id == store.id, StoreEntry.batch == batch)
    if not batch.isprintable() or (start := session.exec(query).one()) is None:
        raise not_found("File batch")
    return start


def cancel_batch(session: Session, store: VectorStore, batch: str) -> None:
    batch_start(session, store, batch)
    for entry in session.exec(select(StoreEntry).filter_by(store_id=store.id, batch=batch, status="in_progress")).all():
        end_unindexed(session, entry, "cancelled")


def end_unindexed(session: Session, entry: StoreEntry, status: str) -> None:
    clear_chunks(session, entry)
    entry.status, entry.due_at, entry.lease = status, None, None


def clear_chunks(session: Session, entry: StoreEntry) -> None:
    for table in (Chunk, ChunkVector):
        session.execute(sa.delete(table).filter_by(entry_id=entry.id))
    entry.chunks, entry.embedded, entry.size = None, 0, 0


def chunks_of(session: Session, entry: StoreEntry) -> list[tuple[int | None, str]]:
    """Each with its page."""
    query = select(Chunk.page, Chunk.text).where(Chunk.entry_id == entry.id).order_by(col(Chunk.place))
    return list(session.exec(query))
