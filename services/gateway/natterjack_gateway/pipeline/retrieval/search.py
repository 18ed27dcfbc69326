"""Searches vector stores for a caller."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated

from msgspec import Meta, Struct

from natterjack_contracts.chat import EmbeddingRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.retrieval import (
    RERANK,
    SEARCH_STORE,
    Filter,
    Hit,
    Reranking,
    RerankRequest,
    SearchPlan,
    StoreQuery,
)
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.quotes import embedding_quote
from natterjack_gateway.pipeline.retrieval.embedding import embed
from natterjack_runtime.store_search import run_search
from natterjack_store.sql import now
from natterjack_store.tables.vector_stores import VectorStore
from natterjack_store.vector_stores import stores

MAX_FILTERS = 100
ACTIVITY_STEP = timedelta(minutes=10)  # so that not every search is a write

Weight = Annotated[float, Meta(ge=0, le=1e6)]
ResultCount = Annotated[int, Meta(ge=1, le=50)]


class HybridWeights(Struct):
    embedding_weight: Weight = 1
    text_weight: Weight = 1


class RankingOptions(Struct):
    ranker: str | None = None
    score_threshold: Annotated[float, Meta(ge=0, le=1)] | None = None
    hybrid_search: HybridWeights | None = None


class SearchOptions(Struct, kw_only=True):
    """What the search route and the `file_search` tool both take."""

    max_num_results: ResultCount | None = None
    filters: Filter | None = None
    ranking_options: RankingOptions | None = None

    def check(self) -> None:
        parts = [self.filters] if self.filters else []
        for part in parts:
            if part.type in ("and", "or"):
                if part.filters is None:
                    raise invalid("filters", f"'{part.type}' needs a list of `filters`.")
                parts += part.filters
            elif part.key is None or part.value is None:
                raise invalid("filters", f"'{part.type}' needs a `key` and a `value`.")
            elif isinstance(part.value, list) != (part.type in ("in", "nin")):
                raise invalid("filters", "'in' and 'nin' take a list as their value, and the others a single value.")
            if len(parts) > MAX_FILTERS:
                raise invalid("filters", f"there may be {MAX_FILTERS} at most.")
        if not (self.weights.text_weight or self.weights.embedding_weight):
            raise invalid("ranking_options.hybrid_search", "one weight must be above 0.")

    @property
    def weights(self) -> HybridWeights:
        return (self.ranking_options and self.ranking_options.hybrid_search) or HybridWeights()


async def plan_search(pipeline: Pipeline, found: Sequence[VectorStore], options: SearchOptions) -> SearchPlan:
    pipeline.gateway.jobs.require_worker(SEARCH_STORE.worker)
    ranking, weights = options.ranking_options or RankingOptions(), options.weights
    share = weights.text_weight / (weights.text_weight + weights.embedding_weight)
    rerankers = [] if ranking.ranker == "none" else pipeline.models("rerank")
    plan = SearchPlan(
        [], options.max_num_results or 10, ranking.score_threshold or 0, rerankers[0].name if rerankers else None
    )
    for store in found:
        stores.refuse_expired(store)
        embeds = store.model and weights.embedding_weight
        model = (await pipeline.find("embedding", store.model)).name if embeds else None
        query = StoreQuery(store.id, "", generation=store.generation, text_weight=share, filter=options.filters)
        plan.stores.append((query, model))
        if now() - store.last_active_at > ACTIVITY_STEP:
            await pipeline.gateway.database.write(stores.update_store, store.user_id, store.public_id, {})
    return plan


async def search_store(pipeline: Pipeline, store: VectorStore, text: str, options: SearchOptions) -> list[Hit]:
    return await run_search(_Jobs(pipeline), await plan_search(pipeline, [store], options), text)


async def rerank(pipeline: Pipeline, request: RerankRequest) -> Reranking:
    """It is reserved like an embedding of the query with each document."""
    pairs = EmbeddingRequest(
        request.model, [f"{request.query}\n{text}" for text in request.documents], None, request.extra
    )
    return await pipeline.run(
        RERANK, request, *embedding_quote(pipeline, pairs, await pipeline.find("rerank", request.model))
    )


@dataclass
class _Jobs:
    pipeline: Pipeline

    async def embed(self, request: EmbeddingRequest) -> list[bytes]:
        return await embed(self.pipeline, request)

    async def search(self, query: StoreQuery) -> list[Hit]:
        return await self.pipeline.run(SEARCH_STORE, query)

    async def rerank(self, request: RerankRequest) -> list[float]:
        return (await rerank(self.pipeline, request)).scores
