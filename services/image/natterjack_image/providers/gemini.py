"""Gemini's image models. They take a shape, not a size, and make one picture at a time."""

from typing import Any

from natterjack_contracts.image import ImageRequest
from natterjack_image.providers.base import Painted, Painter, nearest_shape
from natterjack_runtime.media.gemini import Blob, generate_media
from natterjack_runtime.media.till import giving

_SHAPES = ((1, 1), (2, 3), (3, 2), (3, 4), (4, 3), (4, 5), (5, 4), (9, 16), (16, 9), (21, 9))


class GeminiPainter(Painter):
    async def paint(self, request: ImageRequest, count: int, seed: int) -> list[Painted]:
        seed %= 2**31  # its field is a signed 32-bit number
        config: dict[str, Any] = {"seed": seed}
        if request.size:
            config["imageConfig"] = {"aspectRatio": "{}:{}".format(*nearest_shape(request.size, _SHAPES))}
        originals = [Blob(picture.data, picture.media_type) for picture in request.originals]
        with giving(1):
            blobs = await generate_media(self.provider, self.model, request.prompt, "IMAGE", originals, **config)
        return [Painted(blobs[-1].data, seed)]

    def cannot_edit(self, request: ImageRequest) -> str | None:
        return "it takes no mask, so describe the area in the prompt" if request.mask else None
