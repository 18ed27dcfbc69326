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
from natterjack_protocols.overflow import is_overflow
from natterjack_runtime.upstream import ProviderFailure, broken

SHORTEST_PIECE = 100  # characters
_OVER_BATCH_SIZE = "is too large to process"  # llama.cpp's words, in a 500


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
        try:
            scores, tokens = await _score_in_pieces(route, request)
        except asyncio.CancelledError:
            meter(route, None)
            raise
        return Reranking(scores, meter(route, tokens), route.name)

    return await router.run((await catalog.resolve("rerank", request.model)).routes, attempt)


async def _score_in_pieces(route: Route, request: RerankRequest) -> tuple[list[float], int | None]:
    """Hosted rerankers cut up a document that is too long and give its best piece's score. llama.cpp refuses it."""
    pieces = list(enumerate(request.documents))
    while True:
        try:
            scores, tokens = await _score(route, request, [text for _, text in pieces])
            break
        except ProviderFailure as failure:
            size = -(-max(len(text) for _, text in pieces) // 2)
            is_too_long = is_overflow(failure.problem) or _OVER_BATCH_SIZE in failure.problem.message
            if not is_too_long or size < max(len(request.query), SHORTEST_PIECE):  # each piece pays for the query again
                raise
            pieces = [(index, piece) for index, text in pieces for piece in _cut(text, size)]
            pieces.sort(key=lambda piece: -len(piece[1]))  # another refusal then comes before any work is done
    best = [0.0] * len(request.documents)
    for (index, _), score in zip(pieces, scores, strict=True):
        best[index] = max(best[index], score)
    return best, tokens


def _cut(text: str, size: int) -> list[str]:
    """In two, at a space if one is near the middle."""
    if len(text) <= size:
        return [text]
    middle = len(text) // 2
    middle = text.find(" ", middle, middle + 30) + 1 or middle
    return [text[:middle], text[middle:]]


async def _score(route: Route, request: RerankRequest, texts: list[str]) -> tuple[list[float], int | None]:
    """Scores from 0 to 1, and the tokens that the provider reports."""
    provider = route.provider
    body: dict[str, Any] = {"model": route.model, "query": request.query, "documents": texts}
    if isinstance(provider, LocalProvider):
        url, headers, are_logits = await provider.reranker(route.model)
    else:
        url, headers, are_logits = provider.url("rerank"), provider.headers(), False
    reply = await provider.http.fetch(url, headers, (request.extra or {}) | body, _Reply)
    scored = sorted(reply.results or reply.data, key=lambda item: item.index)
    if [item.index for item in scored] != list(range(len(texts))):
        raise broken(provider.name, "did not send one score for each document")
    scores = [item.relevance_score for item in scored]
    if are_logits or not all(0 <= score <= 1 for score in scores):  # a remote llama.cpp doesn't say which they are
        scores = [(1 + math.tanh(score / 2)) / 2 for score in scores]
    return scores, reply.usage.total_tokens if reply.usage else None
