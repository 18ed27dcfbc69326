"""The reranking job. Cohere, Jina, Voyage, vLLM and llama.cpp all take the same request."""

import asyncio
import math
from typing import Any

from msgspec import Struct

from natterjack_bus import Job
from natterjack_chat.catalog import Catalog, Route
from natterjack_chat.metering import CHARACTERS_PER_TOKEN, charge_for
from natterjack_chat.providers.local import LocalProvider
from natterjack_chat.routes.routing import Router
from natterjack_contracts.retrieval import Reranking, RerankRequest
from natterjack_contracts.usage import Usage, earlier_tries
from natterjack_runtime.upstream import broken


class _Scored(Struct):
    index: int
    relevance_score: float


class _Usage(Struct):
    total_tokens: int | None = None


class _Reply(Struct):
    results: list[_Scored] = []
    data: list[_Scored] = []  # Voyage's name for them
    usage: _Usage | None = None


async def rerank(catalog: Catalog, router: Router, job: Job[None], request: RerankRequest) -> Reranking:
    def meter(route: Route, tokens: int | None) -> Usage:
        read = sum(len(request.query) + len(document) for document in request.documents) // CHARACTERS_PER_TOKEN
        usage = Usage(tokens) if tokens and tokens > 0 else Usage(read, estimated=True)
        job.charge = charge_for(request.model, route, usage, None, earlier_tries(job.charge))
        return usage

    async def attempt(route: Route) -> Reranking:
        provider = route.provider
        body: dict[str, Any] = {"model": route.model, "query": request.query, "documents": request.documents}
        if isinstance(provider, LocalProvider):
            url, headers = await provider.reranker(route.model)
        else:
            url, headers = provider.url("rerank"), provider.headers()
        try:
            reply = await provider.http.fetch(url, headers, (request.extra or {}) | body, _Reply)
        except asyncio.CancelledError:
            meter(route, None)
            raise
        scored = sorted(reply.results or reply.data, key=lambda item: item.index)
        if [item.index for item in scored] != list(range(len(request.documents))):
            raise broken(provider.name, "did not send one score for each document")
        scores = [item.relevance_score for item in scored]
        if isinstance(provider, LocalProvider) or not all(
            0 <= score <= 1 for score in scores
        ):  # llama.cpp gives logits
            scores = [(1 + math.tanh(score / 2)) / 2 for score in scores]
        return Reranking(scores, meter(route, reply.usage.total_tokens if reply.usage else None), route.name)

    return await router.run((await catalog.resolve("rerank", request.model)).routes, attempt)
