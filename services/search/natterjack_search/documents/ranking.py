"""Hybrid search of one store: BM25 and cosine similarity, each scaled to its best candidates, and then added."""

import asyncio
import math
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from sqlmodel import Session

from natterjack_contracts.errors import not_found
from natterjack_contracts.retrieval import Hit, StoreQuery
from natterjack_search.documents.blocks import (
    BLOCK_CHUNKS,
    Array,
    Block,
    BlockCache,
    Rows,
    TermBlock,
    VectorBlock,
    unit_vectors,
)
from natterjack_search.documents.filters import meets
from natterjack_search.documents.terms import query_terms
from natterjack_store.database import Database
from natterjack_store.tables.vector_stores import VectorStore
from natterjack_store.vector_stores import chunks

K1, B = 1.2, 0.75  # BM25's usual constants
CANDIDATES = 100  # from each of the two searches
# What pgvector picks by signs for an exact comparison: at least, as a share of the chunks, and at most.
SIGN_CANDIDATES, SIGN_SHARE, SIGN_BYTES = 600, 0.004, 64 << 20
WIDENINGS = (1, 4, 16)
MAX_TERMS = 64

BlockT = TypeVar("BlockT", bound=Block)
Scores = dict[int, float]  # by place, the best first


@dataclass
class _Scope:
    """What one search covers. The masks have an element for each place."""

    store: VectorStore
    with_text: Array
    with_vector: Array
    uses_pgvector: bool


@dataclass
class Ranker:
    database: Database
    cache: BlockCache
    sign_candidates: int = SIGN_CANDIDATES

    async def search(self, query: StoreQuery) -> list[Hit]:
        scope = await self.database.read(_scope_of, query, self.cache.most_bytes // 2)  # the rest is for terms
        self.cache.touch(scope.store.public_id)
        weight = query.text_weight if query.vector else 1
        by_text, by_vector = await asyncio.gather(
            self._by_text(scope, query.text if weight else ""), self._by_vector(scope, query)
        )
        best = dict(list(fuse(by_text, by_vector, weight).items())[: query.limit])
        return await self.database.read(chunks.hits_at, query.store_id, best)

    async def _by_text(self, scope: _Scope, text: str) -> Scores:
        """As a share of what a chunk of average length scores that has each term once."""
        terms, total = np.array(query_terms(text)[:MAX_TERMS], np.uint32), int(scope.with_text.sum())
        if not (len(terms) and total):
            return {}
        lengths, starts, postings = np.zeros(len(scope.with_text), np.float32), [], []
        async for start, block in self._blocks(scope, scope.with_text, TermBlock, chunks.terms_between):
            lengths[start : start + BLOCK_CHUNKS] = block.lengths
            starts.append(start)
            postings.append([(rows.copy(), counts.copy()) for rows, counts in block.postings(terms)])
        damping = K1 * (1 - B + B * lengths / max(lengths[scope.with_text].mean(), 1))
        scores, ideal = np.zeros(len(lengths), np.float32), 0.0
        for of_term in zip(*postings, strict=True):
            rows, counts = zip(*of_term, strict=True)
            places = np.concatenate(rows) + np.repeat(starts, list(map(len, rows)))
            kept = scope.with_text[places]
            places, count = places[kept], np.concatenate(counts)[kept]
            rarity = math.log(1 + (total - len(places) + 0.5) / (len(places) + 0.5))
            scores[places] += rarity * (K1 + 1) * count / (count + damping[places])
            ideal += rarity
        found = np.flatnonzero(scores)
        return _best(found, scores[found] / ideal)

    async def _by_vector(self, scope: _Scope, query: StoreQuery) -> Scores:
        if not (query.vector and scope.with_vector.any()):
            return {}
        (wanted,) = unit_vectors([query.vector])
        if scope.uses_pgvector:
            return await self._by_signs(scope, query, wanted)
        scores = np.full(len(scope.with_vector), -2, np.float32)
        blocks = self._blocks(scope, scope.with_vector, VectorBlock, chunks.vectors_between, query.generation)
        async for start, block in blocks:
            if len(block.rows):
                scores[start:][block.rows] = block.vectors @ wanted
        found = np.flatnonzero(scope.with_vector & (scores > -2))
        return _best(found, scores[found])

    async def _by_signs(self, scope: _Scope, query: StoreQuery, wanted: Array) -> Scores:
        """If one of the ten best was among the worse half by its signs, others were likely missed, so it takes more."""
        mask, vector = np.packbits(scope.with_vector, bitorder="little").tobytes(), wanted.tobytes()
        least, limit = max(self.sign_candidates, int(scope.with_vector.sum() * SIGN_SHARE)), SIGN_BYTES // len(vector)
        for most in sorted({min(least * factor, limit) for factor in WIDENINGS}):
            rows = await self.database.read(
                chunks.nearest_by_signs, query.store_id, query.generation, vector, mask, most
            )
            if not rows:
                return {}
            places, vectors, distances = zip(*rows, strict=True)
            scores = unit_vectors(vectors) @ wanted
            if len(rows) < most or np.array(distances)[np.argsort(-scores)[:10]].max() < np.median(distances):
                break
        return _best(np.array(places), scores)

    async def _blocks(
        self, scope: _Scope, wanted: Array, kind: type[BlockT], read: Callable[..., Rows], *which: Any
    ) -> AsyncIterator[tuple[int, BlockT]]:
        """Chunks never change, so a cached block is good as long as it has all that are wanted."""
        store = scope.store
        for start in range(0, len(wanted), BLOCK_CHUNKS):
            if not (part := wanted[start : start + BLOCK_CHUNKS]).any():
                continue
            block = self.cache.get(store.public_id, key := (kind, *which, start))
            if not isinstance(block, kind) or (part & ~block.present).any():
                rows = await self.database.read(read, store.id, *which, start, start + BLOCK_CHUNKS)
                block = await asyncio.to_thread(kind, rows)
                self.cache.put(store.public_id, key, block)
            yield start, block


def fuse(by_text: Scores, by_vector: Scores, text_weight: float) -> Scores:
    """The order comes from where each stands among its search's candidates. The size comes from the best match of
    either search, so that a query which nothing answers scores low throughout."""
    text_floor = min(by_text.values()) if len(by_text) == CANDIDATES else 0
    vector_floor = min(by_vector.values()) if len(by_vector) == CANDIDATES else min([0, *by_vector.values()])
    fused: Counter[int] = Counter()
    for scores, floor, weight in ((by_text, text_floor, text_weight), (by_vector, vector_floor, 1 - text_weight)):
        spread = max(scores.values(), default=0) - floor
        fused.update({place: weight * ((s - floor) / spread if spread else 1) for place, s in scores.items()})
    confidence = min(max([0, *by_text.values(), *by_vector.values()]), 1)
    return {place: score * confidence for place, score in fused.most_common()}


def _best(places: Array, scores: Array) -> Scores:
    some = np.argpartition(-scores, CANDIDATES)[:CANDIDATES] if len(scores) > CANDIDATES else np.arange(len(scores))
    some = some[np.argsort(-scores[some], kind="stable")]
    return dict(zip(places[some].tolist(), scores[some].tolist(), strict=True))


def _scope_of(session: Session, query: StoreQuery, room_for_vectors: int) -> _Scope:
    entries = chunks.searchable_entries(session, query.store_id, query.filter is not None)
    if (store := session.get(VectorStore, query.store_id)) is None:  # read second, so that it has their places
        raise not_found("Vector store")
    with_text, with_vector = np.zeros((2, -(-store.next_place // BLOCK_CHUNKS) * BLOCK_CHUNKS), bool)
    for first, count, is_embedded, attributes in entries:
        if query.filter is None or meets(attributes, query.filter):
            with_text[first : first + count] = True
            if is_embedded:
                with_vector[first : first + count] = True
    if query.vector:
        chunks.require_vector_length(session, store.id, query.generation, len(query.vector))
    # An exact scan loses nothing and is the quicker, as long as the blocks that it reads stay in the cache.
    blocks = with_vector.reshape(-1, BLOCK_CHUNKS).any(axis=1).sum()
    is_large = blocks * BLOCK_CHUNKS * len(query.vector or b"") > room_for_vectors
    return _Scope(store, with_text, with_vector, bool(is_large and chunks.has_pgvector(session)))
