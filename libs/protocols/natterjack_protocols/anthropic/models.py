"""/v1/models for a client that sends `anthropic-version`. The routes are OpenAI's, which has the same paths."""

from typing import Annotated

from msgspec import Meta, Struct

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import invalid


class AnthropicModel(Struct, tag="model"):
    id: str
    display_name: str
    max_input_tokens: int | None
    max_tokens: int | None
    created_at: str = "1970-01-01T00:00:00Z"  # Anthropic's value for an unknown date
    lifecycle: str = "active"


class AnthropicModelPage(Struct):
    data: list[AnthropicModel]
    has_more: bool
    first_id: str | None
    last_id: str | None


class ModelPaging(Struct):
    limit: Annotated[int, Meta(ge=1, le=1000)] = 1000
    after_id: str | None = None
    before_id: str | None = None


def anthropic_model(model: ModelInfo) -> AnthropicModel:
    return AnthropicModel(model.name, model.name, model.context_tokens, model.max_output_tokens)


def anthropic_page(models: list[ModelInfo], paging: ModelPaging) -> AnthropicModelPage:
    if paging.after_id:
        models = models[_position(models, paging.after_id, "after_id") + 1 :]
    if paging.before_id:
        models = models[: _position(models, paging.before_id, "before_id")]
    shown = models[-paging.limit :] if paging.before_id else models[: paging.limit]
    first, last = (shown[0].name, shown[-1].name) if shown else (None, None)
    return AnthropicModelPage([anthropic_model(model) for model in shown], len(shown) < len(models), first, last)


def _position(models: list[ModelInfo], name: str, param: str) -> int:
    try:
        return [model.name for model in models].index(name)
    except ValueError:
        raise invalid(param, "it is not a model of this list.") from None
