"""A request may name more models than its own, for the provider to fall back on or to consult."""

from msgspec.structs import replace

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.media import IMAGE
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_runtime.pricing.tariffs import dearest_unit, highest

MOST_NAMES = 64


def with_named(pipeline: Pipeline, model: ModelInfo, names: list[str]) -> ModelInfo:
    """Holds each to the key's list, and gives `model` with the highest of their prices."""
    allowed = pipeline.principal.models
    if not names or (allowed is None and not pipeline.has_budget):
        return model
    if len(names) > MOST_NAMES:
        raise invalid("models", f"a request may name at most {MOST_NAMES}.")
    prices = [pipeline.prices(model)]
    for name in names:
        served = _serving(pipeline, model, name)
        if allowed is not None and name not in allowed and not any(other.name in allowed for other in served):
            raise Failure(Code.FORBIDDEN, f"This key may not use the model '{name[:200]}'.", param="model")
        if model.task == "chat" and (name in IMAGE.stock_names or any(other.task == IMAGE.name for other in served)):
            continue  # the model of the image tool, for which a reservation has an allowance of its own
        prices += [pipeline.prices(other) for other in served or [ModelInfo(name[:200], model.task)]]
    if not pipeline.has_budget or set(prices) == {model.prices}:
        return model
    return replace(model, prices=(dearest_unit if model.task == IMAGE.name else highest)(prices), short_prompt=None)


def _serving(pipeline: Pipeline, model: ModelInfo, name: str) -> list[ModelInfo]:
    """The name reaches the provider as it is, so it is looked for among the routes first."""
    routes, models = {f"{provider}/{name}" for provider in model.providers}, pipeline.gateway.jobs.fleet.models
    by_route = [other for other in models.values() if not routes.isdisjoint(other.routes or (other.name,))]
    return by_route or ([models[name]] if name in models else [])
