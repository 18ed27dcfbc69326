"""Models as OpenAI lists them."""

from msgspec import Struct

from natterjack_contracts.catalog import ModelInfo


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
