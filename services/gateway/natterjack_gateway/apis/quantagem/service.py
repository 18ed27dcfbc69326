"""What the server offers: its models, and whether it is up."""

from msgspec import Struct

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.usage import Caller
from natterjack_gateway.apis.quantagem.conversation import protocol_of
from natterjack_gateway.edge.auth.guard import visitor
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import timestamp
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_store.identity.access import Principal
from natterjack_store.sql import now


class NamedModel(Struct, rename="camel"):
    """A limit that nobody knows is 0."""

    name: str
    display_name: str
    description: str
    input_token_limit: int
    output_token_limit: int


class ProvidedModel(Struct, rename="camel"):
    model_id: str
    display_name: str
    input_token_limit: int
    output_token_limit: int
    provider: str


class ProvidedModels(Struct):
    models: list[ProvidedModel]
    count: int


class Pong(Struct):
    now: str


@route("GET", "/api/models", access="public", reply=list[NamedModel])
async def list_named_models(request: Call) -> list[NamedModel]:
    """List the chat models; with an API key, those that it may use."""
    pipeline = Pipeline(request.gateway, await visitor(request) or Principal(Caller()))
    return [
        NamedModel(f"models/{m.name}", m.name, f"Served by {', '.join(m.providers)}", *_limits(m))
        for m in _chat_models(pipeline)
    ]


@route("GET", "/api/models/list", reply=ProvidedModels)
async def list_provided_models(request: Call) -> ProvidedModels:
    """List the chat models, each with the protocol of its first provider."""
    models = [ProvidedModel(m.name, m.name, *_limits(m), protocol_of(m)) for m in _chat_models(request.pipeline)]
    return ProvidedModels(models, len(models))


@route("GET", "/api/ping", access="public", reply=Pong)
async def ping(request: Call) -> Pong:
    """The time, once the database has answered."""
    if not await request.gateway.database.answers():
        raise Failure(Code.UNAVAILABLE, "The database is not available.", retry_after=2)
    return Pong(timestamp(now()))


def _chat_models(pipeline: Pipeline) -> list[ModelInfo]:
    pipeline.gateway.jobs.require_worker("chat")
    return pipeline.models("chat")


def _limits(model: ModelInfo) -> tuple[int, int]:
    return model.context_tokens or 0, model.max_output_tokens or 0
