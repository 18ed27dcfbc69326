from msgspec import Struct

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route


class Model(Struct):
    id: str
    object: str
    created: int
    owned_by: str
    task: str


class ModelList(Struct):
    object: str
    data: list[Model]


def describe(model: ModelInfo) -> Model:
    return Model(model.name, "model", 0, model.providers[0] if model.providers else "natterjack", model.task)


@route("GET", "/v1/models", reply=ModelList)
async def list_models(request: Call) -> ModelList:
    """List the models that the caller may use, chat models first."""
    request.gateway.jobs.require_worker("chat")
    models = sorted(request.pipeline.models(), key=lambda model: model.task != "chat")
    return ModelList("list", [describe(model) for model in models])


@route("GET", "/v1/models/{name:path}", reply=Model)
async def get_model(request: Call, name: str) -> Model:
    """Describe one model."""
    name = name.removeprefix("/")
    for model in request.pipeline.models():
        if name == model.name or name in model.aliases:
            return describe(model)
    raise Failure(Code.MODEL_NOT_FOUND, f"The model '{name[:200]}' does not exist.", param="model")
