"""pdf-inspector guesses tables from their text, and may merge rows, neighbours or a line of prose into one.

Where the page's own geometry gives other cells, the page is written again around those.
"""

import ctypes
import math
import re
from collections import defaultdict
from itertools import pairwise
from typing import Any

import pypdfium2.raw as raw

from natterjack_conversion.markdown import Row, escape, plain, table, tables_in
from natterjack_conversion.readers.pdf_grids import Grid, aligned_grids, ruled_grids

LEAST_FILLED = 0.4  # a chart's grid is emptier
LINE_STEP = 5  # points; a subscript drops less
_FIGURE = re.compile(r"[-+(]?[$€£]?\d[\d.,]*[%)]?")

Glyph = tuple[str, float, float]


def correct_tables(markdown: str, text_page: Any, paths: list[Any]) -> str:
    guessed = [_bare([[plain(cell) for cell in row] for row in rows]) for rows in tables_in(markdown)]
    grids = list(ruled_grids(paths)) or ([] if guessed else list(aligned_grids(text_page)))
    if not grids or _is_turned(text_page):
        return markdown
    glyphs = _glyphs(text_page)
    tables = [(grid, rows) for grid in grids if (rows := _fill(grid, glyphs))]
    if all(_bare(rows) in guessed for _, rows in tables):
        return markdown
    unruled = [grid for grid in aligned_grids(text_page) if not any(grid.overlaps(other) for other, _ in tables)]
    tables += [(grid, rows) for grid in unruled if (rows := _fill(grid, glyphs))]
    headings = {plain(line.lstrip("# ")): line for line in re.findall(r"^#+ .*", markdown, re.MULTILINE)}
    lines = (line.strip() for line in _around(tables, glyphs).split("\n"))
    return re.sub(r"\n{3,}", "\n\n", "\n".join(f"\n{headings[n]}\n" if n in headings else n for n in lines)).strip()


def _is_turned(text_page: Any) -> bool:
    angle = raw.FPDFText_GetCharAngle(text_page, text_page.count_chars() // 2)
    return angle < 0 or math.cos(angle) < 0.9


def _glyphs(text_page: Any) -> list[Glyph]:
    """Each character and its centre, in the page's own order. White space stays with what it follows."""
    glyphs, box, x, y = [], raw.FS_RECTF(), 0.0, 0.0
    for index in range(text_page.count_chars()):
        letter = chr(raw.FPDFText_GetUnicode(text_page, index))
        if letter in "\x02\ufffe":  # PDFium's mark for a hyphen at the end of a line
            continue
        if not letter.isspace() and raw.FPDFText_GetLooseCharBox(text_page, index, ctypes.byref(box)):
            x, y = (box.left + box.right) / 2, (box.top + box.bottom) / 2
        glyphs.append((letter, x, y))
    return glyphs


def _fill(grid: Grid, glyphs: list[Glyph]) -> list[Row]:
    """Empty when the grid is no table after all."""
    origins: dict[tuple[int, int], tuple[int, int]] = {}
    letters: defaultdict[tuple[int, int], list[Glyph]] = defaultdict(list)
    for letter, x, y in glyphs:
        if cell := grid.cell_at(x, y):
            letters[origins.get(cell) or origins.setdefault(cell, grid.origin(*cell))].append((letter, x, y))
    used_rows, used_columns = sorted({row for row, _ in letters}), sorted({column for _, column in letters})
    if min(len(used_rows), len(used_columns)) < 2 or len(letters) < LEAST_FILLED * (len(grid.xs) - 1) * len(used_rows):
        return []
    bands = [[_lines(letters[row, column]) for column in used_columns] for row in used_rows]
    rows = []
    for band in bands:
        counts = {len(lines) for lines in band}
        has_figures = any(len(lines) > 1 and all(map(_FIGURE.fullmatch, lines)) for lines in band)
        # Many tables rule off only their header and their groups of rows.
        if len(counts) == 1 and (has_figures or (min(counts) > 2 and len(bands) < 4)):
            rows += [list(row) for row in zip(*band, strict=True)]
        elif min(counts) > 2 and len(bands) < 4:
            return []
        else:
            rows.append([" ".join(lines) for lines in band])
    return rows


def _lines(glyphs: list[Glyph]) -> list[str]:
    text = "".join(
        ("\n" if before[2] - y > LINE_STEP else "") + (" " if letter.isspace() else letter)
        for before, (letter, _, y) in pairwise([*glyphs[:1], *glyphs])
    )
    return [" ".join(line.split()) for line in text.split("\n") if line.strip()]


def _around(tables: list[tuple[Grid, list[Row]]], glyphs: list[Glyph]) -> str:
    """Each table stands where its first character did."""
    unplaced = {
        index: table([[escape(cell) for cell in row] for row in rows]) for index, (_, rows) in enumerate(tables)
    }
    pieces = []
    for letter, x, y in glyphs:
        inside = next((index for index, (grid, _) in enumerate(tables) if grid.cell_at(x, y)), None)
        if inside is None:
            pieces.append(letter)
        elif inside in unplaced:
            pieces.append(f"\n\n{unplaced.pop(inside)}\n\n")
    return "".join([*pieces, *(f"\n\n{rest}" for rest in unplaced.values())])


def _bare(rows: list[Row]) -> list[Row]:
    return [["".join(cell.split()) for cell in row] for row in rows]
