"""Automatic1111's /sdapi/v1/txt2img, which Forge, SD.Next and stable-diffusion.cpp also serve."""

import contextlib
from typing import Any

import msgspec

from natterjack_contracts.image import ImageRequest
from natterjack_image.providers.base import Painted, Painter

LOADED_CHECKPOINT = "default"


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
        reply = await self.provider.ask("POST", "/sdapi/v1/txt2img", _Reply, body)
        with contextlib.suppress(msgspec.DecodeError):
            seed = msgspec.json.decode(reply.info or "", type=_Info).seed
        return [Painted(image, seed) for image in reply.images[:1]]
