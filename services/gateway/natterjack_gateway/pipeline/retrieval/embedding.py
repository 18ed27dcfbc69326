"""Which model a store embeds with, and embedding for it."""

from dataclasses import replace

from natterjack_contracts.chat import EMBED, EmbeddingRequest
from natterjack_contracts.retrieval import STARTER_EMBEDDER
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.quotes import embedding_quote

WEAK_EMBEDDER = "wordllama"  # the default of /v1/embeddings, which adds nothing to keyword search


def store_model(pipeline: Pipeline, name: str | None = None) -> str | None:
    """The named model or the default. None, for keyword search alone, when the caller has none to use."""
    if name := name or pipeline.gateway.settings.search.embedding_model:
        return pipeline.model("embedding", name).name
    # A model that only a provider's list names was not chosen by anyone, so no document is sent to it unasked.
    chosen = [model.name for model in pipeline.models("embedding") if model.routes and model.name != WEAK_EMBEDDER]
    allowed = pipeline.principal.models
    if STARTER_EMBEDDER in pipeline.gateway.jobs.fleet.models and (allowed is None or STARTER_EMBEDDER in allowed):
        chosen.append(STARTER_EMBEDDER)
    return next(iter(chosen), None)


async def embed(pipeline: Pipeline, job: EmbeddingRequest) -> list[bytes]:
    model = await pipeline.find("embedding", job.model)
    return (await pipeline.run(EMBED, job, *embedding_quote(pipeline, job, model))).vectors


def with_budgets_only(pipeline: Pipeline) -> Pipeline:
    """For work that is no request of the caller's: it is paid for, but no rate limit holds it up."""
    limited = (allowance for allowance in pipeline.principal.allowances if allowance.budget is not None)
    budgets = (replace(allowance, rpm=None, tpm=None, concurrency=None) for allowance in limited)
    return replace(pipeline, principal=replace(pipeline.principal, allowances=tuple(budgets)))
