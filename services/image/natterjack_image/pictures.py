"""From what a provider sent to a picture that is known to be whole."""

import asyncio
import base64
import io

from natterjack_contracts.errors import Failure
from natterjack_contracts.image import Picture
from natterjack_image.providers.base import Painted
from natterjack_runtime.media.fetch import Fetcher
from natterjack_runtime.media.provider import Provider
from natterjack_runtime.upstream import broken

MAX_BYTES = 48 << 20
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


async def _download(url: str, provider: Provider, fetcher: Fetcher) -> bytes:
    try:
        fetched = await fetcher.get(url, MAX_BYTES, provider.seconds, trusted=provider.address)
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
