import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from natterjack_contracts.image import ImageRequest
from natterjack_runtime.media.provider import Provider


class Painted(NamedTuple):
    source: bytes | str  # the picture, its base64, or its URL
    seed: int | None = None
    revised_prompt: str | None = None


class Painter(ABC):
    def __init__(self, provider: Provider, model: str) -> None:
        self.provider = provider
        self.model = model

    @abstractmethod
    async def paint(self, request: ImageRequest, count: int, seed: int) -> list[Painted]:
        """Up to `count` pictures. It is asked again for the rest."""

    def cannot_edit(self, request: ImageRequest) -> str | None:
        """The reason, when `paint` would ignore the request's originals or its mask."""
        return "its provider makes no edits"


def nearest_shape(size: tuple[int, int], choices: Iterable[tuple[int, int]]) -> tuple[int, int]:
    return min(choices, key=lambda choice: abs(math.log(choice[0] / choice[1] * size[1] / size[0])))
