"""Runs Tesseract, when it is installed, on pictures of single lines."""

import io
import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from PIL import Image, ImageOps, ImageStat

TIMEOUT_SECONDS = 25
LINE_PIXELS = 72  # the height at which it reads best
BORDER = 12
_DIRECTION_MARK = re.compile("[\f\u200e\u200f]")


class Recognised(NamedTuple):
    text: str
    words: list[tuple[str, float]]  # each with a confidence from 0 to 1

    @property
    def confidence(self) -> float:
        letters = sum(len(text) for text, _ in self.words)
        return sum(len(text) * confidence for text, confidence in self.words) / (letters or 1)


@cache
def installed_languages() -> frozenset[str]:
    return frozenset(_run(["--list-langs"]).split())


def read_lines(pictures: Sequence[Image.Image], languages: Sequence[str]) -> list[Recognised]:
    """Each line is a page of one TIFF, as starting the program and loading its models is most of the work."""
    first, *others = map(_prepared, pictures)
    pages = io.BytesIO()
    first.save(pages, "TIFF", save_all=True, append_images=others, dpi=(300, 300))
    # The table has the scores. The plain text after each page's rows has the spaces right in Korean and Thai.
    settings = ["tessedit_create_tsv", "tessedit_create_txt"]
    settings += ["preserve_interword_spaces"] * (languages[0] in ("kor", "tha"))
    options = [option for setting in settings for option in ("-c", f"{setting}=1")]
    output = _run(["-", "-", "-l", "+".join(languages), "--psm", "7", *options], pages.getvalue())
    lines, page = [Recognised("", []) for _ in pictures], 0
    for row in output.split("\n"):
        cells = _DIRECTION_MARK.sub("", row).split("\t")
        if len(cells) == 1 and (text := " ".join(cells[0].split()).strip("| ")):
            lines[page] = lines[page]._replace(text=text)
        elif cells[0] == "5" and cells[-1].strip():  # a word
            page = int(cells[1]) - 1
            lines[page].words.append((cells[-1], float(cells[-2]) / 100))
    return lines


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
