"""The models that a user's own account with a provider can see."""

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import LIST_OWN_MODELS, Credential, OwnModelsRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.pipeline.jobs import Pipeline


async def own_models(pipeline: Pipeline, own: Credential, name: str = "") -> list[ModelInfo]:
    """Asks the provider. Empty when it has no list, or the operator does not serve its list."""
    found, allowed = await pipeline.run(LIST_OWN_MODELS, OwnModelsRequest(own, name)), pipeline.principal.models
    return [model for model in found if allowed is None or model.name in allowed]


async def chat_model(pipeline: Pipeline, name: str, own: Credential | None) -> ModelInfo:
    """The operator's model of that name, or else the account's."""
    try:
        return await pipeline.find("chat", name)
    except Failure as failure:
        is_unknown = failure.problem.code in (Code.MODEL_NOT_FOUND, Code.UNAVAILABLE)
        if own and name and is_unknown and (found := await own_models(pipeline, own, name)):
            return found[0]
        raise
