"""The words of a PDF page with their places.

Places are in points, with y downwards, on the page turned so that most of its text is upright.
"""

import ctypes
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import pypdfium2.raw as raw

from natterjack_conversion.layout import RIGHT_TO_LEFT
from natterjack_conversion.symbols import UNKNOWN, symbol_table

LEAST_SHIFT, ASCENT, DESCENT = 0.12, 0.8, 0.2  # font sizes
_CONTROLS = {2: "-", 0xAD: "-", 0xFFFE: "-", 9: " ", 10: " ", 13: " "}  # PDFium marks a hyphen that ends a line
_BULLETS = "•▪➢"  # which pdf-inspector knows

Glyph = tuple[str, float, float]  # a character and its origin
Box = tuple[float, float, float, float]  # left, top, right, bottom


@dataclass(slots=True)
class Word:
    """Or a part of one, where the font or the baseline changes inside it."""

    text: str
    left: float
    right: float
    baseline: float
    size: float
    has_space: bool = False  # after it
    is_hidden: bool = False
    is_special: bool = False  # pdf-inspector lacks it, or has it wrong
    is_turned: bool = False
    glyphs: list[Glyph] = field(default_factory=list)

    @property
    def middle(self) -> float:
        return self.baseline - (ASCENT - DESCENT) / 2 * self.size

    @property
    def centre(self) -> float:
        return (self.left + self.right) / 2


class _Style(NamedTuple):
    size: float
    turns: int
    symbols: dict[int, str]
    is_hidden: bool
    is_substitute: bool  # LibreOffice's one font for both Symbol and Wingdings


def upright(x: float, y: float, turns: int) -> tuple[float, float]:
    return ((x, -y), (-y, -x), (-x, y), (y, x))[turns]


def upright_box(box: Box, turns: int) -> Box:
    left, low, right, top = box
    (x0, y0), (x1, y1) = upright(left, low, turns), upright(right, top, turns)
    return min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)


def quarter_turns(text_page: Any) -> int:
    """How far most of the text is turned clockwise."""
    count = text_page.count_chars()
    for samples in (8, 40):  # a few that agree are enough
        sampled = (n for n in range(0, count, count // samples + 1) if not raw.FPDFText_IsGenerated(text_page, n))
        if len(turns := Counter(_turns(text_page, index) for index in sampled)) == 1:
            break
    return turns.most_common(1)[0][0] if turns else 0


def _turns(text_page: Any, index: int) -> int:
    matrix = raw.FS_MATRIX()
    raw.FPDFText_GetMatrix(text_page, index, matrix)
    sign = -1 if raw.FPDFText_GetFontSize(text_page, index) < 0 else 1
    return round(math.atan2(-sign * matrix.b, sign * matrix.a) / (math.pi / 2)) % 4


def address(page_object: Any) -> bytes:
    return bytes(page_object)


def _style(text_page: Any, index: int, is_hidden: bool) -> _Style:
    matrix, name = raw.FS_MATRIX(), ctypes.create_string_buffer(128)
    raw.FPDFText_GetMatrix(text_page, index, matrix)
    raw.FPDFText_GetFontInfo(text_page, index, name, len(name), None)
    size = abs(raw.FPDFText_GetFontSize(text_page, index)) * math.hypot(matrix.c, matrix.d)
    return _Style(size, _turns(text_page, index), font_symbols(name.value), is_hidden, b"OpenSymbol" in name.value)


@lru_cache(256)
def font_symbols(name: bytes) -> dict[int, str]:
    """PDFium knows the Symbol font's signs, unless the file maps them to Latin letters or private characters."""
    table = symbol_table(name.decode("latin-1"))
    if b"symbol" not in name.lower():
        return table
    return {code: text for code, text in table.items() if code > 0xF000 or (code < 0x80 and chr(code).isalpha())}


def read_words(text_page: Any, turns: int, hidden: Collection[bytes] = ()) -> list[Word]:
    """In drawing order. `hidden` holds the addresses of the text objects that can't be seen."""
    handle, box, x, y = text_page.raw, raw.FS_RECTF(), ctypes.c_double(), ctypes.c_double()
    styles: dict[bytes, _Style] = {}
    words: list[Word] = []
    word, last_style = None, None
    for index in range(text_page.count_chars()):
        code = raw.FPDFText_GetUnicode(handle, index)
        letter = chr(code) if 32 <= code <= 0x10FFFF and code not in (0xAD, 0xFFFE) else _CONTROLS.get(code, UNKNOWN)
        if letter.isspace():
            if word and not raw.FPDFText_IsGenerated(handle, index):
                word.has_space = True
            word = None
            continue
        key = address(raw.FPDFText_GetTextObject(handle, index))
        style = styles.get(key) or styles.setdefault(key, _style(text_page, index, key in hidden))
        raw.FPDFText_GetLooseCharBox(handle, index, box)
        raw.FPDFText_GetCharOrigin(handle, index, x, y)
        left, top, right, bottom = upright_box((box.left, box.bottom, box.right, box.top), turns)
        origin, baseline = upright(x.value, y.value, turns)
        size = style.size if style.size > 1.5 else max(bottom - top, 1)  # a Type 3 font scales itself
        glyph = (style.symbols.get(code, letter), origin, baseline)
        if style.is_substitute and glyph[0] in "λνθυϖ" and (not words or abs(baseline - words[-1].baseline) > size):
            glyph = ("•", origin, baseline)  # these codes are Wingdings' bullets, and this one starts a line
        if word and style == last_style and (word.is_turned or _goes_on(word, glyph, left, right)):
            word.glyphs.append(glyph)
            word.left, word.right = min(word.left, left), max(word.right, right)
        else:
            is_turned = style.turns != turns
            word = Word("", left, right, baseline, size, is_turned, style.is_hidden, False, is_turned, [glyph])
            words.append(word)
        word.is_special |= style.is_hidden or glyph[0] not in (letter, *_BULLETS)
        last_style = style
    for word in words:
        word.text = _spelling(word)
    return _without_overprints(words)


def _goes_on(word: Word, glyph: Glyph, left: float, right: float) -> bool:
    last, letter = word.glyphs[-1][0], glyph[0]
    if abs(glyph[2] - word.baseline) > LEAST_SHIFT * word.size and not unicodedata.combining(letter[0]):
        return False
    if max(left - word.right, word.left - right) > 0.3 * word.size or (last == "_") != (letter == "_"):
        return False
    turns_round = (last > "\u058f" or letter > "\u058f") and last.isalnum() and letter.isalnum()
    return not turns_round or bool(RIGHT_TO_LEFT.match(last)) == bool(RIGHT_TO_LEFT.match(letter))


def _spelling(word: Word) -> str:
    glyphs = word.glyphs
    if not word.is_turned:  # bold made by printing each letter again, a little to the side
        glyphs = [
            glyph
            for before, glyph in zip([("", 0.0, 0.0), *glyphs], glyphs, strict=False)
            if before[0] != glyph[0] or not 0 < math.dist(before[1:], glyph[1:]) < 0.1 * word.size
        ]
        word.is_special |= len(glyphs) < len(word.glyphs)
    text = "".join(glyph[0] for glyph in glyphs)
    if text.isascii():
        return text
    if RIGHT_TO_LEFT.search(text) and not word.is_turned:
        # The letters of a ligature share an origin. PDFium reverses them along with the line.
        clusters = [(x, "".join(glyph[0] for glyph in same)) for x, same in groupby(glyphs, key=lambda each: each[1])]
        clusters.sort(key=lambda cluster: -cluster[0])
        text = "".join(each if re.fullmatch("ل[آأإا]", each) else each[::-1] for _, each in clusters)
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def _without_overprints(words: list[Word]) -> list[Word]:
    """Bold or a shadow made by printing a word again, a little to the side."""
    seen: dict[tuple[str, int], list[Word]] = {}
    kept = []
    for word in words:
        row, reach = round(word.baseline / 4), 0.15 * word.size
        near = (other for n in (row - 1, row, row + 1) for other in seen.get((word.text, n), ()))
        twins = (o for o in near if abs(o.left - word.left) < reach and abs(o.baseline - word.baseline) < reach)
        if twin := next(twins, None):
            twin.is_special, twin.has_space = True, twin.has_space or word.has_space
        else:
            seen.setdefault((word.text, row), []).append(word)
            kept.append(word)
    return kept
