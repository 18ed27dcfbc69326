"""The image worker's job."""

from typing import Any

from msgspec import Struct, field

from natterjack_contracts.jobs import Operation
from natterjack_contracts.money import Nanos


class ImageRequest(Struct, omit_defaults=True):
    prompt: str
    model: str = ""  # empty means the default
    size: tuple[int, int] | None = None  # None leaves it to the model
    count: int = 1
    seed: int | None = None
    # Take the nearest size from a provider that refuses this one, where the default is its 400.
    lenient: bool = False
    extra: dict[str, Any] = field(default_factory=dict)  # OpenAI's other parameters, for a provider of that kind


class Picture(Struct, omit_defaults=True):
    data: bytes
    media_type: str
    width: int
    height: int
    seed: int | None = None  # None from a provider that takes none
    revised_prompt: str | None = None


class Pictures(Struct):
    pictures: list[Picture]
    route: str
    cost: Nanos


GENERATE_IMAGE: Operation[ImageRequest, None, Pictures] = Operation(
    "image", "generate", request=ImageRequest, result=Pictures, deadline_seconds=1800, queue_seconds=120
)
