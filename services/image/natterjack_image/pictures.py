"""From what a provider or a user sent to a picture that is known to be whole."""

import asyncio
import base64
import io

from msgspec.structs import replace

from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.image import EditRequest, ImageRequest, Picture
from natterjack_image.providers.base import Painted
from natterjack_runtime.media.fetch import Fetcher
from natterjack_runtime.media.provider import Provider
from natterjack_runtime.upstream import broken

MAX_BYTES = 48 << 20
FETCH_SECONDS = 30
MAX_PIXELS = 50_000_000
_FORMATS = ("PNG", "JPEG", "WEBP", "GIF")


async def picture_of(painted: Painted, provider: Provider, fetcher: Fetcher) -> Picture:
    source = painted.source
    if isinstance(source, str) and source.startswith(("http://", "https://")):
        source = await _download(source, provider, fetcher)
    try:
        data, media_type, (width, height) = await asyncio.to_thread(_inspect, source)
    except ValueError:
        raise broken(provider.name, "sent something that is not a whole PNG, JPEG, WebP or GIF picture") from None
    return Picture(data, media_type, width, height, painted.seed, painted.revised_prompt)


async def with_originals(edit: EditRequest, fetcher: Fetcher) -> ImageRequest:
    fetched = [await _fetch_original(url, fetcher, MAX_BYTES // len(edit.urls)) for url in edit.urls]
    originals = [await _users_picture(data, "image") for data in (*edit.files, *fetched)]
    mask = None if edit.mask is None else await _users_picture(edit.mask, "mask")
    if mask and (mask.width, mask.height) != (originals[0].width, originals[0].height):
        raise invalid("mask", "it must have the size of the first picture.")
    return replace(edit.wanted, originals=originals, mask=mask)


async def _fetch_original(url: str, fetcher: Fetcher, max_bytes: int) -> bytes:
    try:
        fetched = await fetcher.get(url, max_bytes, FETCH_SECONDS)
    except Failure as failure:
        raise invalid("image_url", f"the picture can't be fetched. {failure}") from None
    if not fetched.whole:
        raise Failure(Code.TOO_LARGE, f"The picture is larger than {max_bytes >> 20} MB.", param="image_url")
    return fetched.body


async def _users_picture(data: bytes, param: str) -> Picture:
    try:
        _, media_type, size = await asyncio.to_thread(_inspect, data)
    except ValueError:
        reason = f"it must be a whole PNG, JPEG, WebP or GIF of up to {MAX_PIXELS // 10**6} megapixels."
        raise invalid(param, reason) from None
    return Picture(data, media_type.replace("mpo", "jpeg"), *size)  # Pillow's name for a phone's JPEG


async def _download(url: str, provider: Provider, fetcher: Fetcher) -> bytes:
    try:
        fetched = await fetcher.get(url, MAX_BYTES, provider.seconds, provider.address, provider.settings.proxy)
    except Failure as failure:
        reason = failure.problem.message.rstrip(".")
        raise broken(provider.name, f"named a picture that can't be fetched. {reason}") from None
    if not fetched.whole:
        raise broken(provider.name, f"sent a picture of more than {MAX_BYTES >> 20} MB")
    return fetched.body


def _inspect(source: bytes | str) -> tuple[bytes, str, tuple[int, int]]:
    from PIL import Image

    data = base64.b64decode(source.rpartition(",")[2]) if isinstance(source, str) else source
    try:
        with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
            if image.width * image.height > MAX_PIXELS:
                raise ValueError("too many pixels")
            image.load()  # a header alone is no picture
            return data, image.get_format_mimetype() or "", image.size
    except (OSError, SyntaxError, EOFError, Image.DecompressionBombError) as error:
        raise ValueError("not a picture") from error
