import re
import time
from itertools import zip_longest
from typing import Annotated, Literal

from msgspec import Meta, Struct

from natterjack_contracts.errors import invalid
from natterjack_contracts.image import ImageRequest
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.media import name_route
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.images import MAX_PROMPT_CHARACTERS, MAX_SEED, MAX_SIDE, MIN_SIDE, generate_images
from natterjack_protocols.fields import convert, unknown_fields


class ImageGeneration(Struct):
    prompt: Annotated[str, Meta(max_length=MAX_PROMPT_CHARACTERS)]
    model: str | None = None
    n: Annotated[int, Meta(ge=1, le=10)] | None = None
    size: Annotated[str, Meta(description="`WIDTHxHEIGHT` or `auto`")] | None = None
    response_format: Literal["url", "b64_json"] | None = None
    seed: Annotated[int, Meta(ge=0, le=MAX_SEED)] | None = None
    stream: bool | None = None


class GeneratedImage(Struct, omit_defaults=True):
    url: str | None = None
    b64_json: bytes | None = None
    revised_prompt: str | None = None
    seed: int | None = None


class GeneratedImages(Struct):
    created: int
    data: list[GeneratedImage]
    size: str
    output_format: str


@route("POST", "/v1/images/generations", body=ImageGeneration, reply=GeneratedImages)
async def create_images(request: Call) -> GeneratedImages:
    """Generate pictures. With no `response_format`, each comes both as a link and as base64."""
    given = await request.read_object()
    body = convert(given, ImageGeneration)
    if body.stream:
        raise invalid("stream", "partial pictures are not served. Leave it out.")
    extra = unknown_fields(given, body) or {}
    job = ImageRequest(body.prompt, body.model or "", _size(body.size), body.n or 1, body.seed, extra=extra)
    origin = None if body.response_format == "b64_json" else request.origin
    with request.while_connected():
        made, links = await generate_images(request.pipeline, job, origin)
    name_route(request, made.route)
    images = [
        GeneratedImage(link, None if body.response_format == "url" else p.data, p.revised_prompt, p.seed)
        for p, link in zip_longest(made.pictures, links)
    ]
    first = made.pictures[0]
    return GeneratedImages(
        int(time.time()), images, f"{first.width}x{first.height}", first.media_type.partition("/")[2]
    )


def _size(size: str | None) -> tuple[int, int] | None:
    if size is None or size == "auto":
        return None
    sides = re.fullmatch(r"([0-9]{1,5})x([0-9]{1,5})", size)
    if not sides or not all(MIN_SIDE <= int(side) <= MAX_SIDE for side in sides.groups()):
        raise invalid("size", f"it must be 'auto' or WIDTHxHEIGHT, with each side from {MIN_SIDE} to {MAX_SIDE}.")
    return int(sides[1]), int(sides[2])
