"""The embedding job."""

import asyncio
import contextlib

from natterjack_bus import Job
from natterjack_chat.catalog import Catalog, Route
from natterjack_chat.metering import CHARACTERS_PER_TOKEN, charge_for
from natterjack_chat.route_options import with_embedding_options
from natterjack_chat.routes.routing import Router
from natterjack_chat.tokens import count_text
from natterjack_contracts.chat import EmbeddingRequest, Embeddings
from natterjack_contracts.errors import Failure
from natterjack_contracts.usage import Usage, earlier_tries
from natterjack_protocols.draft import Report
from natterjack_protocols.options import Unsupported
from natterjack_runtime.media.till import open_till
from natterjack_runtime.tracing import span
from natterjack_runtime.upstream import broken

FLOAT_BYTES = 4


async def embed(catalog: Catalog, router: Router, job: Job[None], request: EmbeddingRequest) -> Embeddings:
    async def attempt(route: Route) -> Embeddings:
        asked = with_embedding_options(request, route.settings)
        with span(f"embeddings {route.model}", "client") as traced, open_till() as till:
            if traced:
                traced.set_attributes(route.span_attributes("embeddings"))
            try:
                vectors, tokens, report = await route.provider.embed(asked, route.model)
            except asyncio.CancelledError:
                # A provider that takes the inputs in batches says how many it was given.
                await _meter(job, request, route, int(till.answered + till.unanswered) or len(request.inputs))
                raise
            except Failure:
                if till.answered:
                    await _meter(job, request, route, int(till.answered))
                    _waive(job)
                raise
        usage = await _meter(job, request, route, len(request.inputs), tokens, report)
        try:
            _check(vectors, asked, route)
        except Failure:
            _waive(job)
            raise
        return Embeddings(vectors, usage, route.name)

    return await router.run((await catalog.resolve("embedding", request.model)).routes, attempt)


def _check(vectors: list[bytes], request: EmbeddingRequest, route: Route) -> None:
    sizes = {len(vector) for vector in vectors}
    if len(vectors) != len(request.inputs) or len(sizes) > 1 or any(not n or n % FLOAT_BYTES for n in sizes):
        raise broken(route.provider.name, "did not send one vector for each input")
    if request.dimensions and sizes != {request.dimensions * FLOAT_BYTES}:
        raise Unsupported("dimensions", "it sent vectors of another size")


async def _meter(
    job: Job[None],
    request: EmbeddingRequest,
    route: Route,
    given: int,
    tokens: int | None = None,
    report: Report | None = None,
) -> Usage:
    """For the first `given` inputs. They are counted when the provider reported no `tokens`."""
    absorbed, inputs = earlier_tries(job.charge), request.inputs[:given]

    def settle(usage: Usage) -> Usage:
        job.charge = charge_for(request.model, route, usage, report, absorbed)
        return usage

    if tokens and tokens > 0:
        return settle(Usage(tokens))
    # This stands if the count is cancelled or fails.
    guess = sum(len(item) // CHARACTERS_PER_TOKEN if isinstance(item, str) else len(item) for item in inputs)
    usage = settle(Usage(guess, estimated=True))
    with contextlib.suppress(Failure):
        counts = [await count_text(item) if isinstance(item, str) else len(item) for item in inputs]
        usage = settle(Usage(sum(counts), estimated=True))
    return usage


def _waive(job: Job[None]) -> None:
    assert job.charge
    job.charge = job.charge.waived()
