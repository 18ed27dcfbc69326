"""The steps of a search of vector stores. The gateway and the chat worker each run the jobs in their own way."""

from typing import Protocol

from msgspec.structs import replace

from natterjack_contracts.chat import EmbeddingRequest
from natterjack_contracts.retrieval import RERANKED_BYTES, Hit, RerankRequest, SearchPlan, StoreQuery


class SearchJobs(Protocol):
    async def embed(self, request: EmbeddingRequest) -> list[bytes]: ...

    async def search(self, query: StoreQuery) -> list[Hit]: ...

    async def rerank(self, request: RerankRequest) -> list[float]: ...


async def run_search(jobs: SearchJobs, plan: SearchPlan, text: str) -> list[Hit]:
    vectors = {model: (await jobs.embed(EmbeddingRequest(model, [text])))[0] for model in plan.embedding_models}
    hits: list[Hit] = []
    for query, model in plan.stores:
        hits += await jobs.search(replace(query, text=text, vector=vectors.get(model or ""), limit=plan.candidates))
    distinct = {(hit.file_id, hit.page, hit.text): hit for hit in hits}  # a file may be in several of the stores
    hits = sorted(distinct.values(), key=lambda hit: -hit.score)[: plan.candidates]
    if plan.reranker and hits:
        passages = [start_of(hit.text, RERANKED_BYTES) for hit in hits]
        scores = await jobs.rerank(RerankRequest(plan.reranker, text, passages))
        hits = sorted((replace(h, score=s) for h, s in zip(hits, scores, strict=True)), key=lambda hit: -hit.score)
    return [hit for hit in hits if hit.score >= plan.threshold][: plan.limit]


def start_of(text: str, size: int) -> str:
    """As much as takes `size` bytes, and so at most as many tokens."""
    return text.encode(errors="replace")[: max(size, 0)].decode(errors="ignore")
