import re
import time
from itertools import zip_longest
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from natterjack_contracts.errors import invalid
from natterjack_contracts.image import EditRequest, ImageRequest, Pictures
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.forms import Upload
from natterjack_gateway.edge.media import name_route
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.images import (
    MAX_ORIGINALS,
    MAX_PROMPT_CHARACTERS,
    MAX_SEED,
    MAX_SIDE,
    MIN_SIDE,
    add_original,
    edit_images,
    generate_images,
)
from natterjack_protocols.fields import convert, decode_data_url, unknown_fields


class ImageGeneration(Struct):
    prompt: Annotated[str, Meta(max_length=MAX_PROMPT_CHARACTERS)]
    model: str | None = None
    n: Annotated[int, Meta(ge=1, le=10)] | None = None
    size: Annotated[str, Meta(description="`WIDTHxHEIGHT` or `auto`")] | None = None
    response_format: Literal["url", "b64_json"] | None = None
    seed: Annotated[int, Meta(ge=0, le=MAX_SEED)] | None = None
    stream: bool | None = None


class ImageEditForm(ImageGeneration, kw_only=True):
    image: list[Upload]
    mask: Upload | None = None


class ImageReference(Struct):
    image_url: str


class ImageEdit(ImageGeneration, kw_only=True):
    images: Annotated[list[ImageReference], Meta(max_length=MAX_ORIGINALS)]
    mask: ImageReference | None = None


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
    job = _request(body, unknown_fields(given, body) or {})
    with request.while_connected():
        made, links = await generate_images(request.pipeline, job, _link_origin(request, body))
    return _reply(request, body, made, links)


@route("POST", "/v1/images/edits", form=ImageEditForm, body=ImageEdit, reply=GeneratedImages)
async def create_edited_images(request: Call) -> GeneratedImages:
    """Change pictures as a prompt asks. The reply is that of /v1/images/generations."""
    content_type = request.header(b"content-type") or ""
    is_json = "json" in content_type.partition(";")[0]
    body, edit = await (_read_json_edit(request) if is_json else _read_form_edit(request))
    with request.while_connected():
        made, links = await edit_images(request.pipeline, edit, _link_origin(request, body))
    return _reply(request, body, made, links)


async def _read_form_edit(call: Call) -> tuple[ImageGeneration, EditRequest]:
    body, fields = await call.read_form_and_fields(ImageEditForm)
    texts = {name: values[-1] for name, values in fields.items() if isinstance(values[-1], str) and values[-1]}
    wanted = _request(body, unknown_fields(texts, body) or {})
    return body, EditRequest(wanted, [image.data for image in body.image], mask=body.mask.data if body.mask else None)


async def _read_json_edit(call: Call) -> tuple[ImageGeneration, EditRequest]:
    given = await call.read_object()
    body = convert(given, ImageEdit)
    edit = EditRequest(_request(body, unknown_fields(given, body) or {}))
    for image in body.images:
        await add_original(call.pipeline, edit, image.image_url, call.origin)
    if body.mask:
        edit.mask = decode_data_url(body.mask.image_url, "mask")[1]
    return body, edit


def _request(body: ImageGeneration, extra: dict[str, Any]) -> ImageRequest:
    if body.stream:
        raise invalid("stream", "partial pictures are not served. Leave it out.")
    return ImageRequest(body.prompt, body.model or "", _size(body.size), body.n or 1, body.seed, extra=extra)


def _link_origin(call: Call, body: ImageGeneration) -> str | None:
    return None if body.response_format == "b64_json" else call.origin


def _reply(request: Call, body: ImageGeneration, made: Pictures, links: list[str]) -> GeneratedImages:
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
