"""Runs Tesseract, when it is installed, on pictures of single lines."""

import io
import os
import shutil
import subprocess
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from PIL import Image, ImageOps, ImageStat

TIMEOUT_SECONDS = 25
LINE_PIXELS = 72  # the height at which it reads best
BORDER = 12


class Recognised(NamedTuple):
    text: str
    confidence: float  # from 0 to 1


@cache
def installed_languages() -> frozenset[str]:
    return frozenset(_run(["--list-langs"]).split())


def read_lines(pictures: Sequence[Image.Image], languages: Sequence[str]) -> list[Recognised]:
    """Each line is a page of one TIFF, as starting the program and loading its models is most of the work."""
    first, *others = map(_prepared, pictures)
    pages = io.BytesIO()
    first.save(pages, "TIFF", save_all=True, append_images=others, dpi=(300, 300))
    table = _run(["-", "-", "-l", "+".join(languages), "--psm", "7", "-c", "tessedit_create_tsv=1"], pages.getvalue())
    words: list[list[tuple[str, float]]] = [[] for _ in pictures]
    for row in table.split("\n"):
        level, *cells = row.split("\t")
        if level == "5" and cells[-1].strip():  # a word
            words[int(cells[0]) - 1].append((cells[-1].strip("\u200e\u200f "), float(cells[-2]) / 100))
    return [
        Recognised(
            " ".join(text for text, _ in line),
            sum(len(text) * confidence for text, confidence in line) / (sum(len(text) for text, _ in line) or 1),
        )
        for line in words
    ]


def _prepared(picture: Image.Image) -> Image.Image:
    grey = picture.convert("L")
    if grey.height < LINE_PIXELS:
        grey = grey.resize((grey.width * LINE_PIXELS // grey.height, LINE_PIXELS), Image.Resampling.LANCZOS)
    shades = ImageStat.Stat(grey)
    grey = ImageOps.invert(grey) if shades.median[0] < shades.mean[0] else grey  # light print on a dark ground
    return ImageOps.expand(grey, BORDER, ImageStat.Stat(grey).median[0])


def _run(arguments: list[str], data: bytes = b"") -> str:
    """Empty when it fails. The lines are then left out with a warning, as when it is not installed."""
    if not (program := shutil.which("tesseract")):
        return ""
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    try:
        done = subprocess.run(
            [program, *arguments], input=data, capture_output=True, env=environment, timeout=TIMEOUT_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.decode(errors="replace")
