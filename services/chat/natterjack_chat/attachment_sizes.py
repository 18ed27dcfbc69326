"""The tokens of pictures, documents and recordings, from their pixels, pages and seconds."""

import base64
import contextlib
import io
import math
import re
import signal
from collections.abc import Iterable
from typing import NamedTuple

from natterjack_chat.side_process import SideProcess
from natterjack_contracts.messages import FilePart, ImagePart
from natterjack_contracts.prompt_size import IMAGE_TOKENS, PAGE_TOKENS

CPU_SECONDS = 2  # for all of one prompt's files; what is not read by then is judged by its bytes
TILED_MODEL = "gpt-4o-mini"  # its pictures cost as much as gpt-4o's, so they count for 33 times the tokens
BASE_TOKENS, TILE_TOKENS, MOST_TILES = 2833, 5667, 8
PAGE_PIXELS = (1240, 1754)  # providers also show the model a picture of each page
# Tokens a second, likely and at most; and the bytes a second that are assumed when a file does not state its length.
_RECORDINGS = {"audio": (25, 32, 2000), "video": (260, 330, 12_000)}
_PAGE = re.compile(rb"/Type\s*/Page\b")

_reader = SideProcess("attachment reader")


class Tokens(NamedTuple):
    likely: int
    most: int


class _OutOfTime(BaseException):
    """No Exception, which a lenient parser would swallow."""


def most_picture_tokens(models: Iterable[str]) -> int:
    """0 when the usual bound holds."""
    return BASE_TOKENS + MOST_TILES * TILE_TOKENS if any(TILED_MODEL in model for model in models) else 0


async def attachment_tokens(parts: list[ImagePart | FilePart], models: list[str]) -> Tokens:
    """For the most expensive of these models."""
    return await _reader.call(_measure_all, parts, bool(most_picture_tokens(models))) if parts else Tokens(0, 0)


def _measure_all(parts: list[ImagePart | FilePart], tiled: bool) -> Tokens:
    def give_up(*_: object) -> None:
        raise _OutOfTime

    signal.signal(signal.SIGPROF, give_up)
    measured: list[Tokens] = []
    with contextlib.suppress(_OutOfTime):
        try:
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
            for part in parts:
                try:
                    measured.append(_measure(part, tiled))
                except Exception:  # whatever a parser makes of a broken file
                    measured.append(_guess(part, tiled))
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    measured += [_guess(part, tiled) for part in parts[len(measured) :]]
    return Tokens(sum(tokens.likely for tokens in measured), sum(tokens.most for tokens in measured))


def _measure(part: ImagePart | FilePart, tiled: bool) -> Tokens:
    import imagesize  # type: ignore[import-untyped]
    import pypdf
    import tinytag

    if isinstance(part, ImagePart):
        if tiled and part.detail == "low":
            return Tokens(BASE_TOKENS, BASE_TOKENS)
        kind, data = "image", base64.b64decode(part.url.partition(";base64,")[2])
    else:
        kind, data = part.media_type.partition("/")[0], part.data
    if kind == "image" and min(sides := imagesize.get(io.BytesIO(data))) > 0:
        return _picture(sides, tiled)
    if kind in _RECORDINGS and (seconds := tinytag.TinyTag.get(file_obj=io.BytesIO(data), tags=False).duration):
        return _recording(kind, seconds)
    if isinstance(part, FilePart) and part.media_type == "application/pdf":
        return _pages(len(pypdf.PdfReader(io.BytesIO(data)).pages), tiled)
    return _guess(part, tiled)


def _guess(part: ImagePart | FilePart, tiled: bool) -> Tokens:
    if isinstance(part, ImagePart) or part.media_type.startswith("image/"):
        return Tokens(_picture((1024, 1024), tiled).likely, most_picture_tokens([TILED_MODEL] * tiled) or IMAGE_TOKENS)
    if (kind := part.media_type.partition("/")[0]) in _RECORDINGS:
        return _recording(kind, len(part.data) / _RECORDINGS[kind][2])
    if part.media_type == "application/pdf" and (pages := len(_PAGE.findall(part.data))):
        return _pages(pages, tiled)
    return Tokens(len(part.data) // 4, len(part.data) + PAGE_TOKENS)


def _picture(sides: tuple[int, int], tiled: bool) -> Tokens:
    if tiled:
        scale = min(1, 2048 / max(sides), 768 / min(sides))
        tokens = BASE_TOKENS + TILE_TOKENS * math.prod(math.ceil(round(side * scale) / 512) for side in sides)
        return Tokens(tokens, tokens)
    # Claude counts 750 pixels as a token, GPT-4.1 nano 416, and Gemini 3 counts 1120 tokens for any picture.
    pixels = math.prod(sides)
    return Tokens(min(max(pixels // 750, 85), 1600), min(max(pixels // 400, 1200), IMAGE_TOKENS))


def _pages(count: int, tiled: bool) -> Tokens:
    picture = _picture(PAGE_PIXELS, tiled).likely
    return Tokens(count * picture, count * (picture + PAGE_TOKENS))


def _recording(kind: str, seconds: float) -> Tokens:
    likely, most, _ = _RECORDINGS[kind]
    return Tokens(math.ceil(seconds) * likely, math.ceil(seconds + 1) * most)
