"""An edit's pictures, for the providers that take them in JSON."""

import asyncio
import base64
import io

from msgspec.structs import replace

from natterjack_contracts.image import Picture


def data_url(picture: Picture) -> str:
    return f"data:{picture.media_type};base64,{base64.b64encode(picture.data).decode()}"


async def white_where_changed(mask: Picture) -> str:
    """OpenAI's masks are transparent where the picture may change. Stable Diffusion's are white there."""
    return data_url(replace(mask, data=await asyncio.to_thread(_inverted_alpha, mask.data), media_type="image/png"))


def _inverted_alpha(data: bytes) -> bytes:
    from PIL import Image, ImageOps

    with Image.open(io.BytesIO(data)) as image:
        if image.has_transparency_data:
            white = ImageOps.invert(image.convert("RGBA").getchannel("A"))
        else:  # it is black and white already
            white = image.convert("L")
    white.save(file := io.BytesIO(), "PNG")
    return file.getvalue()
