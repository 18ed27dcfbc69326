"""What a search reads of a store."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.retrieval import Hit
from natterjack_store.content.files import api_id
from natterjack_store.sql import is_sqlite
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.vector_stores import Chunk, ChunkVector, StoreEntry

SIGN_DIMENSIONS = 8192  # more would not fit in an index entry
_SIGN_OF_TOP_BYTE = b"1" * 128 + b"0" * 128
_HAS_PGVECTOR = "SELECT to_regprocedure('hamming_distance(bit, bit)') IS NOT NULL"
_NEAREST = """SELECT place, vector, hamming_distance(sign_bits, CAST(:signs AS varbit)) FROM chunk_vectors
    WHERE store_id = :store AND generation = :generation AND place = ANY(ARRAY(
        SELECT place FROM chunk_vectors WHERE store_id = :store AND generation = :generation
        AND CASE WHEN place < :places THEN get_bit(:wanted, place) = 1 END
        ORDER BY hamming_distance(sign_bits, CAST(:signs AS varbit)) LIMIT :most))"""


def signs_of(vector: bytes) -> bytes:
    bits = vector[3 : 4 * SIGN_DIMENSIONS : 4].translate(_SIGN_OF_TOP_BYTE)
    return int(bits, 2).to_bytes(-(-len(bits) // 8))


def require_vector_length(session: Session, store_id: int, generation: int, expected: int) -> None:
    """Refuses a vector of another length than the store's."""
    query = select(sa.func.length(ChunkVector.vector)).filter_by(store_id=store_id, generation=generation).limit(1)
    if (found := session.exec(query).first()) not in (None, expected):
        sizes = f"The store's vectors have {found // 4} dimensions, but its model gives {expected // 4}."
        raise Failure(Code.INVALID_REQUEST, f"{sizes} Rebuild it by setting its embedding_model.")


def searchable_entries(session: Session, store_id: int, with_attributes: bool) -> Sequence[Any]:
    """For each split file: its first place, its chunks, whether all have vectors, and perhaps its attributes."""
    columns: list[Any] = [StoreEntry.first_place, StoreEntry.chunks, StoreEntry.status == "completed"]
    query = sa.select(*columns, col(StoreEntry.attributes) if with_attributes else sa.null())
    query = query.where(col(StoreEntry.store_id) == store_id, col(StoreEntry.chunks).is_not(None))
    return session.connection().execute(query).all()


def terms_between(session: Session, store_id: int, start: int, end: int) -> Sequence[Any]:
    query = select(Chunk.place, Chunk.terms).where(Chunk.store_id == store_id, Chunk.place >= start, Chunk.place < end)
    return session.connection().execute(query).all()


def vectors_between(session: Session, store_id: int, generation: int, start: int, end: int) -> Sequence[Any]:
    query = select(ChunkVector.place, ChunkVector.vector).filter_by(store_id=store_id, generation=generation)
    return session.connection().execute(query.where(ChunkVector.place >= start, ChunkVector.place < end)).all()


def has_pgvector(session: Session) -> bool:
    return not is_sqlite(session) and bool(session.scalar(sa.text(_HAS_PGVECTOR)))


def nearest_by_signs(
    session: Session, store_id: int, generation: int, vector: bytes, wanted: bytes, most: int
) -> Sequence[Any]:
    """Places, vectors, and how many signs differ. `wanted` has a bit for each place, the lowest first."""
    signs = "".join(f"{byte:08b}" for byte in signs_of(vector))
    given = {"store": store_id, "generation": generation, "wanted": wanted, "places": 8 * len(wanted)}
    session.execute(sa.text("SET LOCAL jit = off"))  # compiling would take longer than the scan
    return session.execute(sa.text(_NEAREST), given | {"signs": signs, "most": most}).all()


def hits_at(session: Session, store_id: int, scores: Mapping[int, float]) -> list[Hit]:
    """In the order of `scores`, which is by place."""
    query = select(Chunk, StoreEntry, StoredFile).select_from(Chunk).join(StoreEntry).join(StoredFile)
    found = {
        chunk.place: Hit(
            api_id(file), file.name, chunk.text, scores[chunk.place], chunk.place, chunk.page, entry.attributes
        )
        for chunk, entry, file in session.exec(query.where(Chunk.store_id == store_id, col(Chunk.place).in_(scores)))
    }
    return [found[place] for place in scores if place in found]
