"""The embedding job."""

from natterjack_bus import Job
from natterjack_chat.catalog import Catalog, Route
from natterjack_chat.metering import charge_for
from natterjack_chat.providers.options import Unsupported
from natterjack_chat.routing import Router
from natterjack_chat.tokens import count_text
from natterjack_contracts.chat import EmbeddingRequest, Embeddings
from natterjack_contracts.usage import Usage
from natterjack_runtime.tracing import span
from natterjack_runtime.upstream import broken

FLOAT_BYTES = 4


async def embed(catalog: Catalog, router: Router, job: Job[None], request: EmbeddingRequest) -> Embeddings:
    async def attempt(route: Route) -> Embeddings:
        with span(f"embeddings {route.model}", "client") as traced:
            if traced:
                traced.set_attributes(route.span_attributes("embeddings"))
            vectors, tokens = await route.provider.embed(request, route.model)
        sizes = {len(vector) for vector in vectors}
        if len(vectors) != len(request.inputs) or len(sizes) > 1 or any(not n or n % FLOAT_BYTES for n in sizes):
            raise broken(route.provider.name, "did not send one vector for each input")
        if request.dimensions and sizes != {request.dimensions * FLOAT_BYTES}:
            raise Unsupported("dimensions", "it sent vectors of another size")
        usage = Usage(tokens) if tokens and tokens > 0 else Usage(await _count(request), estimated=True)
        job.charge = charge_for(request.model, route, usage)
        return Embeddings(vectors, usage, route.name)

    return await router.run(catalog.find(request.model).routes, attempt)


async def _count(request: EmbeddingRequest) -> int:
    return sum([await count_text(item) if isinstance(item, str) else len(item) for item in request.inputs])
