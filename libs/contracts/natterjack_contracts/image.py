"""The image worker's jobs."""

from typing import Any

from msgspec import Struct, field

from natterjack_contracts.jobs import Operation
from natterjack_contracts.money import Nanos


class Picture(Struct, omit_defaults=True):
    data: bytes
    media_type: str
    width: int
    height: int
    seed: int | None = None  # None from a provider that takes none
    revised_prompt: str | None = None


class ImageRequest(Struct, omit_defaults=True):
    prompt: str
    model: str = ""  # empty means the default
    size: tuple[int, int] | None = None  # None leaves it to the model
    count: int = 1
    seed: int | None = None
    # Take the nearest size from a provider that refuses this one, where the default is its 400.
    lenient: bool = False
    extra: dict[str, Any] = field(default_factory=dict)  # OpenAI's other parameters, for a provider of that kind
    # The worker sets these for an edit, once it has checked the files.
    originals: list[Picture] = field(default_factory=list)
    mask: Picture | None = None  # transparent where the first original may change


class EditRequest(Struct, omit_defaults=True):
    wanted: ImageRequest
    files: list[bytes] = field(default_factory=list)
    urls: list[str] = field(default_factory=list)  # more originals, for the worker to fetch
    mask: bytes | None = None


class Pictures(Struct):
    pictures: list[Picture]
    route: str
    cost: Nanos


GENERATE_IMAGE: Operation[ImageRequest, None, Pictures] = Operation(
    "image", "generate", request=ImageRequest, result=Pictures, deadline_seconds=1800, queue_seconds=120
)
# An operation of its own, so that a worker from before edits can't draw from the prompt alone.
EDIT_IMAGE: Operation[EditRequest, None, Pictures] = Operation(
    "image", "edit", request=EditRequest, result=Pictures, deadline_seconds=1800, queue_seconds=120
)
