"""Reads a page in whichever way up it lies, and keeps only what the model is sure of."""

import io
from collections.abc import Iterator
from functools import cache
from statistics import median
from typing import Any, NamedTuple

from faster_paddle import OcrEngine
from PIL import Image, ImageChops, ImageStat

from natterjack_conversion.document import name_pages
from natterjack_conversion.layout import Line, lay_out
from natterjack_conversion.scripts import MISREAD, read_other_scripts

# Clean print scores over 0.95. Upside-down text and scripts that the model lacks score from 0.5 to 0.85.
SURE = 0.9
LEGIBLE = 0.8
MOST_DROPPED = 0.05
LONGEST_SIDE = 4000
# The size at which lines are looked for. They are read at the image's own.
COARSE, FINE = 960, 1920
LEAST_LINE_PIXELS = 11
LEAST_CONTRAST = 12
MARGIN = 32  # the detector misses letters that touch the edge


class Scan(NamedTuple):
    markdown: str
    is_doubtful: bool


def recognise(image: Image.Image, threads: int) -> Scan:
    if (inked := _inked_area(image)) is None:
        return Scan("", is_doubtful=False)
    lines = [line for strip in _strips(image.crop(inked), threads) for line in strip]
    confidence = _confidence([line for line in lines if line.confidence != MISREAD])
    # On a page that is mostly misread, a middling score is luck.
    least = LEGIBLE if confidence >= SURE - 0.05 else 0.95
    kept = [line for line in lines if line.confidence >= least and line.text]
    is_misread = any(line.confidence == MISREAD or (line.confidence < least and line.length > 4) for line in lines)
    dropped = sum(line.length for line in lines) - sum(line.length for line in kept)
    is_doubtful = bool(lines) and (
        is_misread or confidence < SURE or dropped > MOST_DROPPED * sum(line.length for line in lines)
    )
    return Scan(lay_out(kept), is_doubtful)


def doubt_warnings(doubted: list[int], pages: int) -> list[str]:
    where = f" on {name_pages(doubted)}" if pages > 1 else ""
    cause = "the print is unclear, or in an unsupported script. Tesseract's language packs add scripts"
    return [f"OCR has low confidence{where}, so text is missing or may be wrong: {cause}."] if doubted else []


def _inked_area(image: Image.Image) -> tuple[int, int, int, int] | None:
    """Without its empty margins, a page is quicker to read and its print is larger."""
    contrast = ImageChops.difference(image, Image.new("RGB", image.size, _paper(image)))
    return contrast.point(lambda value: 255 * (value > LEAST_CONTRAST)).getbbox()


@cache
def _engine(threads: int, side: int) -> Any:
    return OcrEngine(model_size="tiny", threads=threads, det_max_side=side, det_min_side=0)


def _strips(image: Image.Image, threads: int) -> Iterator[list[Line]]:
    """The detector would shrink a long screenshot or a receipt past reading, so that is cut between its lines."""
    height = max(2 * image.width, 1600)
    if image.height < 1.5 * height:
        yield _read_any_way_up(image, threads)
        return
    top = 0
    while top < image.height:
        cuts = range(top + height - 200, top + height, 4)
        bottom = image.height if cuts.stop >= image.height else min(cuts, key=lambda y: _ink(image, y))
        strip = image.crop((0, top, image.width, bottom))
        lines = _checked(strip, _read(strip, threads))
        yield [line._replace(top=line.top + top, bottom=line.bottom + top) for line in lines]
        top = bottom


def _ink(image: Image.Image, y: int) -> float:
    return sum(ImageStat.Stat(image.crop((0, y - 2, image.width, y + 2))).var)


def _read_any_way_up(image: Image.Image, threads: int) -> list[Line]:
    image.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    if max(image.size) < COARSE:  # small print is read better enlarged
        image = image.resize((2 * image.width, 2 * image.height), Image.Resampling.LANCZOS)
    lines = _read(image, threads)
    readings, confidence = [(image, lines)], _confidence(lines)
    upright = sum(line.length for line in lines if line.height > 1.5 * line.width)
    if upright > sum(line.length for line in lines) / 2:
        # The engine turns each such line a quarter to the left, but leaves them in the wrong order.
        turned = image.rotate(90 if confidence >= SURE else 270, expand=True)
        if _confidence(turned_lines := _read(turned, threads)) >= confidence - 0.05 or confidence < SURE:
            readings = [(turned, turned_lines)]
    if lines and _confidence(readings[0][1]) < SURE:
        readings.append((turned := readings[0][0].rotate(180), _read(turned, threads)))
    # In a script that the engine lacks, its scores don't tell which way is up.
    readings.sort(key=lambda reading: -_confidence(reading[1]))
    best = _checked(*readings[0])
    if len(readings) > 1 and _confidence(best) < SURE and _confidence(other := _checked(*readings[1])) >= SURE - 0.05:
        return other
    return best


def _checked(image: Image.Image, lines: list[Line]) -> list[Line]:
    framed = _framed(image)
    return read_other_scripts(lines, lambda line: framed.crop((line.left - 2, line.top, line.right + 2, line.bottom)))


def _framed(image: Image.Image) -> Image.Image:
    framed = Image.new("RGB", (image.width + 2 * MARGIN, image.height + 2 * MARGIN), _paper(image))
    framed.paste(image, (MARGIN, MARGIN))
    return framed


def _read(image: Image.Image, threads: int) -> list[Line]:
    framed, encoded = _framed(image), io.BytesIO()
    framed.save(encoded, "BMP")
    lines = _run(_engine(threads, COARSE), encoded.getvalue())
    thickness = median(min(line.width, line.height) for line in lines) if lines else 0
    shrink = COARSE / max(framed.size)
    if shrink < 0.8 and thickness * shrink < LEAST_LINE_PIXELS:
        return _run(_engine(threads, FINE), encoded.getvalue())
    return lines


def _run(engine: Any, encoded: bytes) -> list[Line]:
    boxes = engine.ocr(encoded)["bounds"].values()
    return [Line(b["text"].strip(), b["confidence"], *b["topLeftCoord"], *b["bottomRightCoord"]) for b in boxes]


def _paper(image: Image.Image) -> tuple[int, ...]:
    return tuple(ImageStat.Stat(image.resize((32, 32), Image.Resampling.NEAREST)).median)


def _confidence(lines: list[Line]) -> float:
    return sum(line.confidence * line.length for line in lines if line.text) / (sum(line.length for line in lines) or 1)
