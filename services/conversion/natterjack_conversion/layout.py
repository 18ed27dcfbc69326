"""Puts lines of text in reading order: columns one after the other, and aligned rows as tables."""

import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from natterjack_conversion.markdown import escape, table

PROSE_LENGTH = 11  # in line heights; a table's cells are shorter
LEAST_COLUMN_LINES = 3
PROSE_WORDS = 4
MOST_LABELS = 9
_WORD = re.compile(r"[^\W\d]{2,}")
RIGHT_TO_LEFT = re.compile("[\u0590-\u065f\u066e-\u06ef\u06fa-\u08ff\ufb1d-\ufdcf\ufdf0-\ufdff\ufe70-\ufefc]")


class Line(NamedTuple):
    text: str
    confidence: float
    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def middle(self) -> float:
        return (self.top + self.bottom) / 2

    @property
    def length(self) -> float:
        """In line heights: it grows with the number of letters, whether or not they were read."""
        return max(self.width, self.height) / max(min(self.width, self.height), 1)


def lay_out(lines: list[Line]) -> str:
    return "\n\n".join(block for column in columns_of(lines) for block in blocks_of(rows_of(column)))


def has_columns(lines: list[Line]) -> bool:
    return _gutter(lines) is not None


def columns_of(lines: list[Line]) -> Iterator[list[Line]]:
    gutter = _gutter(lines)
    if gutter is None:
        yield lines
        return
    insets = _insets(lines, gutter)
    # Any other line that crosses the gutter, such as a title, ends the columns above it.
    ordered = sorted((line for line in lines if line not in insets), key=lambda line: line.middle)
    for crosses, group in groupby(ordered, key=lambda line: _crosses(line, gutter)):
        band = list(group)
        left = [line for line in band if line.left + line.right < 2 * gutter]
        right = [line for line in band if line.left + line.right >= 2 * gutter]
        if len(band) < len(lines) and (crosses or not (left and right)):
            yield from columns_of(band)
        elif not (left and right) or not (_runs_on(left) or _runs_on(right)):
            yield band
        else:
            for side in (right, left) if _reads_leftwards(band) else (left, right):
                yield from columns_of(side)
    if insets:
        yield list(insets)


def _insets(lines: list[Line], gutter: float) -> set[Line]:
    """A caption or a quotation between two columns, which they flow around."""
    crossing = [line for line in lines if _crosses(line, gutter)]
    flowing = [line for line in lines if line.length >= PROSE_LENGTH / 2 and not _crosses(line, gutter)]

    def is_flanked(line: Line) -> bool:
        level = [other for other in flowing if abs(other.middle - line.middle) < max(line.height, other.height)]
        return any(other.right < line.left for other in level) and any(other.left > line.right for other in level)

    return set(filter(is_flanked, crossing))


def _gutter(lines: list[Line]) -> float | None:
    """The left edge of a column of prose that has prose beside it."""
    prose = [line for line in lines if _is_prose([line])]

    def lines_beside(edge: float) -> int:
        clear = [line for line in prose if not _crosses(line, edge)]
        on_left = sum(line.left + line.right < 2 * edge for line in clear)
        return min(on_left, len(clear) - on_left)

    best = max(sorted({round(line.left) for line in prose}), key=lines_beside, default=None)
    return best if best is not None and lines_beside(best) >= LEAST_COLUMN_LINES else None


def _crosses(line: Line, gutter: float) -> bool:
    return line.left + line.height < gutter < line.right - line.height / 2


def _is_prose(lines: list[Line]) -> bool:
    """Lines in a narrow column are short, but have more words than a table's cells."""
    wordy = (line.length >= PROSE_LENGTH or len(_WORD.findall(line.text)) >= PROSE_WORDS for line in lines)
    return bool(lines) and 2 * sum(wordy) >= len(lines)


def _runs_on(lines: list[Line]) -> bool:
    """A few long lines that all start with a capital are a form's labels, and are read across."""
    continued = sum(line.text[:1].isalpha() and not line.text[0].isupper() for line in lines)
    return _is_prose(lines) and (5 * continued >= len(lines) or len(lines) > MOST_LABELS)


def _reads_leftwards(lines: list[Line]) -> bool:
    text = "".join(line.text for line in lines)
    return 2 * len(RIGHT_TO_LEFT.findall(text)) > sum(map(str.isalpha, text))


def rows_of(lines: list[Line]) -> list[list[Line]]:
    rows: list[list[Line]] = []
    for line in sorted(lines, key=lambda line: line.middle):
        if rows and all(_side_by_side(line, other) for other in rows[-1]):
            rows[-1].append(line)
        else:
            rows.append([line])
    return [sorted(row, key=lambda line: line.left) for row in rows]


def _side_by_side(one: Line, other: Line) -> bool:
    height = min(one.height, other.height)
    return abs(one.middle - other.middle) < 0.6 * height and _overlap(one, other) < height


def _overlap(one: Line, other: Line) -> float:
    return min(one.right, other.right) - max(one.left, other.left)


def blocks_of(rows: list[list[Line]]) -> Iterator[str]:
    paragraph: list[str] = []
    start = 0
    while start < len(rows):
        cells = _table_at(rows, start)
        gap = rows[start][0].top - rows[start - 1][0].bottom if start else 0
        if paragraph and (cells or gap > 0.7 * rows[start][0].height):
            yield "\n".join(paragraph)
            paragraph = []
        if cells:
            yield table(cells)
        else:
            paragraph.append(" ".join(line.text for line in rows[start][:: -1 if _reads_leftwards(rows[start]) else 1]))
        start += len(cells) or 1
    if paragraph:
        yield "\n".join(paragraph)


def _table_at(rows: list[list[Line]], start: int) -> list[list[str]]:
    """The rows from `start` whose cells each stand under one of its own, when there are enough of them."""
    header = rows[start]
    if len(header) < 2 or any(right.left - left.right < left.height / 2 for left, right in pairwise(header)):
        return []
    cells = []
    for row in rows[start:]:
        places = [max(range(len(header)), key=lambda column: _overlap(line, header[column])) for line in row]
        if len(row) < 2 or len(set(places)) < len(row):
            break
        texts = dict(zip(places, (escape(line.text) for line in row), strict=True))
        cells.append([texts.get(column, "") for column in range(len(header))])
    return cells if len(cells) >= (2 if len(header) > 2 else 3) else []
