"""Reranking, in the shape that Cohere and Jina share."""

from typing import Annotated
from urllib.parse import quote

from msgspec import Meta, Struct

from natterjack_bus.client import new_job_id
from natterjack_contracts.retrieval import MAX_QUERY_CHARACTERS, RerankRequest
from natterjack_gateway.apis.openai.embeddings import EmbeddingUsage
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.retrieval.search import rerank
from natterjack_protocols.fields import convert, unknown_fields


class RerankDocument(Struct):
    text: str


class RerankBody(Struct):
    query: Annotated[str, Meta(min_length=1, max_length=MAX_QUERY_CHARACTERS)]
    documents: Annotated[list[str | RerankDocument], Meta(min_length=1, max_length=1000)]
    model: str | None = None
    top_n: Annotated[int, Meta(ge=1)] | None = None
    return_documents: bool | None = None


class RerankResult(Struct, omit_defaults=True):
    index: int
    relevance_score: float
    document: RerankDocument | None = None


class RerankReply(Struct):
    id: str
    model: str
    results: list[RerankResult]
    usage: EmbeddingUsage


@route("POST", "/v1/rerank", "/v2/rerank", body=RerankBody, reply=RerankReply)
async def rerank_documents(request: Call) -> RerankReply:
    """Order texts by how well they answer a query."""
    given = await request.read_object()
    body, pipeline = convert(given, RerankBody), request.pipeline
    texts = [document if isinstance(document, str) else document.text for document in body.documents]
    model = pipeline.model("rerank", body.model).name
    with request.while_connected():
        ranked = await rerank(pipeline, RerankRequest(model, body.query, texts, unknown_fields(given, body)))
    request.add_headers({"X-Natterjack-Route": quote(ranked.route, safe="/:@")})
    results = [
        RerankResult(index, score, RerankDocument(texts[index]) if body.return_documents else None)
        for index, score in sorted(enumerate(ranked.scores), key=lambda pair: -pair[1])[: body.top_n]
    ]
    usage = EmbeddingUsage(ranked.usage.input_tokens, ranked.usage.total_tokens, ranked.usage.estimated)
    return RerankReply(new_job_id(), body.model or model, results, usage)
