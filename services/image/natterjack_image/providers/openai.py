"""OpenAI's /images/generations and /images/edits, which have no seed, and OpenRouter's /images, which has one."""

import io
import json
from typing import Any

import aiohttp
from msgspec import Struct

from natterjack_contracts.image import ImageRequest
from natterjack_image.providers.base import Painted, Painter, nearest_shape
from natterjack_image.providers.inputs import data_url
from natterjack_runtime.media.till import giving
from natterjack_runtime.upstream import ProviderFailure

_STANDARD_SIZES = ((1024, 1024), (1536, 1024), (1024, 1536))
_SIZES_OF_MODEL = {"dall-e-2": ((1024, 1024),), "dall-e-3": ((1024, 1024), (1792, 1024), (1024, 1792))}


class _Image(Struct):
    b64_json: str | None = None
    url: str | None = None
    revised_prompt: str | None = None


class _Reply(Struct):
    data: list[_Image]


class OpenAiPainter(Painter):
    async def paint(self, request: ImageRequest, count: int, seed: int) -> list[Painted]:
        try:
            return await self._post(request, count, seed, request.size)
        except ProviderFailure as failure:
            about_size = failure.problem.param == "size" or "size" in failure.problem.message.lower()
            if not (request.lenient and request.size and failure.problem.status == 400 and about_size):
                raise
            sizes = _SIZES_OF_MODEL.get(self.model, _STANDARD_SIZES)
            return await self._post(request, count, seed, nearest_shape(request.size, sizes))

    def cannot_edit(self, request: ImageRequest) -> str | None:
        return "it takes no mask" if request.mask and self.provider.settings.preset == "openrouter" else None

    async def _post(self, request: ImageRequest, count: int, seed: int, size: tuple[int, int] | None) -> list[Painted]:
        # No response_format: GPT image models refuse it, and either kind of reply is read.
        body = request.extra | {"model": self.model, "prompt": request.prompt}
        body["n"] = 1 if self.model == "dall-e-3" else count
        if size:
            body["size"] = f"{size[0]}x{size[1]}"
        path = "/images/generations"
        if self.provider.settings.preset == "openrouter":
            path = "/images"
            if request.seed is not None:  # not all of its models take one
                body["seed"] = seed
            if request.originals:
                urls = map(data_url, request.originals)
                body["input_references"] = [{"type": "image_url", "image_url": {"url": url}} for url in urls]
        elif request.originals:
            path = "/images/edits"
        form = _edit_form(request, body) if path == "/images/edits" else None
        with giving(body["n"]):
            reply = await self.provider.ask("POST", path, _Reply, form or body)
        return [Painted(image.b64_json or image.url or "", None, image.revised_prompt) for image in reply.data]


def _edit_form(request: ImageRequest, fields: dict[str, Any]) -> aiohttp.FormData:
    form = aiohttp.FormData(quote_fields=False)  # or `image[]` would be percent-encoded
    for name, value in fields.items():
        if name.isidentifier():
            form.add_field(name, value if isinstance(value, str) else json.dumps(value))
    files = [("image[]" if request.originals[1:] else "image", picture) for picture in request.originals]
    for name, picture in files + ([("mask", request.mask)] if request.mask else []):
        file_name = picture.media_type.replace("/", ".")
        form.add_field(name, io.BytesIO(picture.data), filename=file_name, content_type=picture.media_type)
    return form
