"""The files of a vector store, one by one and in batches."""

import secrets
from collections.abc import Callable
from typing import TypeVar

from litestar.params import FromPath
from sqlmodel import Session

from natterjack_contracts.errors import invalid
from natterjack_contracts.retrieval import SPLIT
from natterjack_gateway.apis.openai import vector_store_shapes as shapes
from natterjack_gateway.apis.openai.lists import Deleted, Listing, ListQuery, listing
from natterjack_gateway.apis.openai.vector_store_shapes import BatchObject, StoreFileObject
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.retrieval.indexer import wake_indexer
from natterjack_store.tables.vector_stores import StoreEntry, VectorStore
from natterjack_store.vector_stores import entries, stores

T = TypeVar("T")
FILES, BATCHES = "/v1/vector_stores/{store_id:str}/files", "/v1/vector_stores/{store_id:str}/file_batches"
FILE, BATCH = f"{FILES}/{{file_id:str}}", f"{BATCHES}/{{batch_id:str}}"
_POLL_SOON = {"openai-poll-after-ms": "250"}  # the SDK would wait a second


class StoreFilesQuery(ListQuery):
    filter: shapes.Status | None = None


@route("POST", FILES, body=shapes.StoreFileCreate, reply=StoreFileObject)
async def attach_file(request: Call, store_id: FromPath[str]) -> StoreFileObject:
    """Add a file to a vector store, and start indexing it."""
    body = await request.read_json(shapes.StoreFileCreate)
    return await _attach(request, store_id, [body.addition()], None, lambda s, store: _file(s, store, body.file_id))


@route("GET", FILES, query=StoreFilesQuery, reply=Listing[StoreFileObject])
async def list_store_files(request: Call, store_id: FromPath[str]) -> Listing[StoreFileObject]:
    """List a vector store's files."""
    return await _list(request, store_id, None)


@route("GET", FILE, reply=StoreFileObject)
async def retrieve_store_file(request: Call, store_id: FromPath[str], file_id: FromPath[str]) -> StoreFileObject:
    """Tell how far a file's indexing has got, or why it failed."""
    request.add_headers(_POLL_SOON)
    return await _read(request, store_id, lambda session, store: _file(session, store, file_id))


@route("POST", FILE, body=shapes.StoreFileUpdate, reply=StoreFileObject)
async def update_store_file(request: Call, store_id: FromPath[str], file_id: FromPath[str]) -> StoreFileObject:
    """Replace the attributes that a search can filter a file by."""
    body = await request.read_json(shapes.StoreFileUpdate)

    def update(session: Session, store: VectorStore) -> StoreFileObject:
        entry, file = entries.get_entry(session, store, file_id)
        entry.attributes = body.attributes or {}
        return StoreFileObject.of(store, entry, file)

    return await _write(request, store_id, update)


@route("DELETE", FILE, reply=Deleted)
async def detach_file(request: Call, store_id: FromPath[str], file_id: FromPath[str]) -> Deleted:
    """Delete a file's chunks from a vector store. The file itself stays."""
    await _write(request, store_id, lambda s, store: s.delete(entries.get_entry(s, store, file_id)[0]))
    return Deleted(file_id, "vector_store.file.deleted")


@route("GET", f"{FILE}/content", reply=shapes.FileContent)
async def read_store_file(request: Call, store_id: FromPath[str], file_id: FromPath[str]) -> shapes.FileContent:
    """Read a file's chunks."""
    chunks = await _read(request, store_id, lambda s, at: entries.chunks_of(s, entries.get_entry(s, at, file_id)[0]))
    return shapes.FileContent([shapes.ChunkText(text, page) for page, text in chunks])


@route("POST", BATCHES, body=shapes.BatchCreate, reply=BatchObject)
async def create_batch(request: Call, store_id: FromPath[str]) -> BatchObject:
    """Add many files to a vector store."""
    if not (additions := (await request.read_json(shapes.BatchCreate)).additions()):
        raise invalid("file_ids", "name at least one file, here or in `files`.")
    batch = f"vsfb_{secrets.token_hex(16)}"
    return await _attach(request, store_id, additions, batch, lambda session, store: _batch(session, store, batch))


@route("GET", BATCH, reply=BatchObject)
async def retrieve_batch(request: Call, store_id: FromPath[str], batch_id: FromPath[str]) -> BatchObject:
    """Tell how far a batch has got."""
    request.add_headers(_POLL_SOON)
    return await _read(request, store_id, lambda session, store: _batch(session, store, batch_id))


@route("POST", f"{BATCH}/cancel", reply=BatchObject)
async def cancel_batch(request: Call, store_id: FromPath[str], batch_id: FromPath[str]) -> BatchObject:
    """Stop indexing those of a batch's files that are not done."""

    def cancel(session: Session, store: VectorStore) -> BatchObject:
        entries.cancel_batch(session, store, batch_id)
        return _batch(session, store, batch_id)

    return await _write(request, store_id, cancel)


@route("GET", f"{BATCH}/files", query=StoreFilesQuery, reply=Listing[StoreFileObject])
async def list_batch_files(request: Call, store_id: FromPath[str], batch_id: FromPath[str]) -> Listing[StoreFileObject]:
    """List a batch's files."""
    return await _list(request, store_id, batch_id)


async def _read(call: Call, store_id: str, query: Callable[[Session, VectorStore], T]) -> T:
    return await call.gateway.database.read(lambda s: query(s, stores.get_store(s, call.principal.user_id, store_id)))


async def _write(call: Call, store_id: str, query: Callable[[Session, VectorStore], T]) -> T:
    user_id = call.principal.user_id
    return await call.gateway.database.write(lambda s: query(s, stores.store_to_change(s, user_id, store_id)))


async def _attach(
    call: Call,
    store_id: str,
    additions: list[entries.Addition],
    batch: str | None,
    show: Callable[[Session, VectorStore], T],
) -> T:
    def attach(session: Session, store: VectorStore) -> T:
        entries.attach(session, store, additions, call.principal.caller.key_id, batch)
        return show(session, store)

    call.gateway.jobs.require_worker(SPLIT.worker)
    shown = await _write(call, store_id, attach)
    wake_indexer()
    return shown


async def _list(call: Call, store_id: str, batch: str | None) -> Listing[StoreFileObject]:
    asked = call.read_query(StoreFilesQuery)

    def read(session: Session, store: VectorStore) -> Listing[StoreFileObject]:
        query = entries.entries_of(store)
        if batch:
            entries.batch_start(session, store, batch)
            query = query.where(StoreEntry.batch == batch)
        if asked.filter:
            query = query.where(StoreEntry.status == asked.filter)
        rows, more = asked.page(session, query, StoreEntry.id, lambda one: entries.get_entry(session, store, one)[0].id)
        return listing([StoreFileObject.of(store, *row) for row in rows], more)

    return await _read(call, store_id, read)


def _file(session: Session, store: VectorStore, file_id: str) -> StoreFileObject:
    return StoreFileObject.of(store, *entries.get_entry(session, store, file_id))


def _batch(session: Session, store: VectorStore, batch: str) -> BatchObject:
    start = entries.batch_start(session, store, batch)
    counts = shapes.FileCounts.of(stores.tally(session, store, batch))
    ended = "cancelled" if counts.cancelled else "completed" if counts.completed else "failed"
    return BatchObject(
        batch, store.public_id, int(start.timestamp()), "in_progress" if counts.in_progress else ended, counts
    )
