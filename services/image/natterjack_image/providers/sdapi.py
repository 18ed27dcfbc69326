"""Automatic1111's /sdapi/v1/txt2img and img2img, which Forge, SD.Next and stable-diffusion.cpp also serve."""

import contextlib
from typing import Any

import msgspec

from natterjack_contracts.image import ImageRequest
from natterjack_image.providers.base import Painted, Painter
from natterjack_image.providers.inputs import data_url, white_where_changed
from natterjack_runtime.media.till import giving

LOADED_CHECKPOINT = "default"
LONGEST_EDITED_SIDE = 1536


class _Reply(msgspec.Struct):
    images: list[str]
    info: str | None = None  # JSON in a string


class _Info(msgspec.Struct):
    seed: int


class SdApiPainter(Painter):
    async def paint(self, request: ImageRequest, count: int, seed: int) -> list[Painted]:
        # One at a time: a batch needs more memory on the card, and may come back led by a grid of its pictures.
        body: dict[str, Any] = {"prompt": request.prompt, "seed": seed, "batch_size": 1, "save_images": False}
        if request.size:
            body["width"], body["height"] = request.size
        if self.model != LOADED_CHECKPOINT:
            body["override_settings"] = {"sd_model_checkpoint": self.model}
            body["override_settings_restore_afterwards"] = False  # or it loads two checkpoints for each picture
        if request.originals:
            body = await _edit_fields(request) | body
        path = "/sdapi/v1/img2img" if request.originals else "/sdapi/v1/txt2img"
        with giving(1):
            reply = await self.provider.ask("POST", path, _Reply, body)
        with contextlib.suppress(msgspec.DecodeError):
            seed = msgspec.json.decode(reply.info or "", type=_Info).seed
        return [Painted(image, seed) for image in reply.images[:1]]

    def cannot_edit(self, request: ImageRequest) -> str | None:
        return "it takes one picture" if request.originals[1:] else None


async def _edit_fields(request: ImageRequest) -> dict[str, Any]:
    """With no size, the server would squeeze the picture into 512 by 512."""
    (original,) = request.originals
    scale = min(LONGEST_EDITED_SIDE / max(original.width, original.height), 1)
    width, height = (max(round(side * scale / 8), 8) * 8 for side in (original.width, original.height))
    fields: dict[str, Any] = {"init_images": [data_url(original)], "width": width, "height": height}
    if request.mask:  # the area starts from what it shows, and is drawn with the whole picture in view
        fields |= {"mask": await white_where_changed(request.mask), "inpainting_fill": 1, "inpaint_full_res": False}
    return fields
