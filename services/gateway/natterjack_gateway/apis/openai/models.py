from litestar.params import FromPath

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_protocols.anthropic import errors as anthropic_errors
from natterjack_protocols.anthropic.models import (
    AnthropicModel,
    AnthropicModelPage,
    ModelPaging,
    anthropic_model,
    anthropic_page,
)
from natterjack_protocols.openai.models import Model, ModelList, describe


@route("GET", "/v1/models", reply=ModelList)
async def list_models(request: Call) -> ModelList | AnthropicModelPage:
    """List the models that the caller may use, chat models first.

    With an `anthropic-version` header: the chat models, as Anthropic lists them.
    """
    for_anthropic = _adopt_anthropic(request)
    request.gateway.jobs.require_worker("chat")
    if for_anthropic:
        return anthropic_page(request.pipeline.models("chat"), request.read_query(ModelPaging))
    models = sorted(request.pipeline.models(), key=lambda model: model.task != "chat")
    return ModelList("list", [describe(model) for model in models])


@route("GET", "/v1/models/{name:path}", reply=Model)
async def get_model(request: Call, name: FromPath[str]) -> Model | AnthropicModel:
    """Describe one model."""
    for_anthropic = _adopt_anthropic(request)
    name = name.removeprefix("/")
    for model in request.pipeline.models():
        if name == model.name or name in model.aliases:
            return anthropic_model(model) if for_anthropic else describe(model)
    if (sketch := request.gateway.jobs.fleet.find(name)) and sketch.name not in request.gateway.jobs.fleet.models:
        model = await request.pipeline.find(sketch.task, name)
        return anthropic_model(model) if for_anthropic else describe(model)
    raise Failure(Code.MODEL_NOT_FOUND, f"The model '{name[:200]}' does not exist.", param="model")


def _adopt_anthropic(request: Call) -> bool:
    """Whether the client is Anthropic's. If so, errors take its shape from here on."""
    if request.header(b"anthropic-version") is None:
        return False
    request.use_errors(anthropic_errors.error_body)
    return True
