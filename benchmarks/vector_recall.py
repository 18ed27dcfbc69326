"""How many of the ten nearest vectors a search finds through pgvector, which first picks them by their signs."""

import asyncio
import contextlib
import re
import secrets
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.retrieval import Filter, StoreQuery
from natterjack_runtime.settings import Settings
from natterjack_search.documents.blocks import Array, BlockCache, unit_vectors
from natterjack_search.documents.ranking import SIGN_SHARE, Ranker
from natterjack_store.database import Database
from natterjack_store.migrate import open_database
from natterjack_store.sql import table_of
from natterjack_store.tables.access import ADMIN_USER_ID
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.vector_stores import Chunk, ChunkVector, StoreEntry, VectorStore
from natterjack_store.vector_stores.chunks import has_pgvector, signs_of
from natterjack_store.vector_stores.stores import add_store, new_store

SENTENCES, QUERIES, CHUNKS_A_FILE, GROUPS = 25_000, 100, 100, 4
# Some models' vectors all lean one way, so that unrelated texts have a cosine near 0.8 and many signs never change.
LEANS = {"as they are": 0, "leaning one way": 1.7}


def sentences_of(documents: list[Any]) -> list[str]:
    sentences = (part for document in documents for part in re.split(r"(?<=[.!?])\s+", document["text"]))
    return list(dict.fromkeys(sentence for sentence in sentences if len(sentence) > 20))[:SENTENCES]


def add_indexed_file(session: Session, store: VectorStore, chunks: int, **attributes: int) -> StoreEntry:
    """It has its places, and as yet no rows for them."""
    token = secrets.token_hex(16)
    session.add(
        file := StoredFile(user_id=ADMIN_USER_ID, token=token, name="made.txt", media_type="text/plain", size=0)
    )
    session.flush()
    entry = StoreEntry(store_id=store.id, file_id=file.id, chunk_tokens=600, overlap_tokens=0, status="completed")
    entry.first_place, entry.chunks, entry.attributes = store.next_place, chunks, attributes
    store.next_place += chunks
    session.add(entry)
    session.flush()
    return entry


def store_of_vectors(session: Session, vectors: Array) -> int:
    """Its files take turns in having each `group`."""
    store = add_store(session, new_store(ADMIN_USER_ID))
    for number, first in enumerate(range(0, len(vectors), CHUNKS_A_FILE)):
        some = [vector.tobytes() for vector in vectors[first : first + CHUNKS_A_FILE]]
        entry = add_indexed_file(session, store, len(some), group=number % GROUPS)
        shared = {"store_id": store.id, "entry_id": entry.id, "generation": 0, "text": "", "terms": b""}
        rows = [shared | {"place": at, "vector": one, "signs": signs_of(one)} for at, one in enumerate(some, first)]
        for table in (Chunk, ChunkVector):
            session.execute(sa.insert(table_of(table)), rows)
    return store.id


async def recall(ranker: Ranker, store: int, vectors: Array, queries: Array, group: int | None = None) -> float:
    is_wanted = np.arange(len(vectors)) // CHUNKS_A_FILE % GROUPS == group if group is not None else True
    chosen, found = None if group is None else Filter("eq", "group", group), 0
    for query in queries:
        hits = await ranker.search(StoreQuery(store, "", 10, query.tobytes(), text_weight=0, filter=chosen))
        nearest = np.argsort(-np.where(is_wanted, vectors @ query, -2))[:10]
        found += len({hit.place for hit in hits} & set(nearest.tolist()))
    return found / (10 * len(queries))


def leaning(vectors: Array, lean: float) -> Array:
    (way,) = unit_vectors([np.random.default_rng(0).standard_normal(len(vectors[0]), np.float32).tobytes()])
    return unit_vectors([(vector + lean * way).tobytes() for vector in vectors])


async def _report(database: Database, vectors: Array, queries: Array) -> None:
    if not await database.read(has_pgvector):
        raise SystemExit("This database has no pgvector.")
    # With no cache every store goes through pgvector. It picks as small a share of this one as it does of a large one.
    ranker = Ranker(database, BlockCache(0), int(SENTENCES * SIGN_SHARE))
    print(f"{f'recall@10 of {len(vectors):,} vectors':32}{'all files':>10}{'a quarter':>11}")
    for name, lean in LEANS.items():
        stored, asked = leaning(vectors, lean), leaning(queries[:QUERIES], lean)
        store = await asyncio.to_thread(database.write_now, store_of_vectors, stored)
        whole, filtered = [await recall(ranker, store, stored, asked, group) for group in (None, 1)]
        print(f"{name:32}{whole:10.3f}{filtered:11.3f}", flush=True)


def report_recall(url: str, vectors: Array, queries: Array) -> None:
    with contextlib.closing(open_database(Settings(database_url=url))) as database:
        asyncio.run(_report(database, vectors, queries))
