"""Fills a PDF table's grid with the page's words. Ruled lines may part only groups of rows or of columns."""

import re
from bisect import bisect
from collections import defaultdict
from functools import cache
from itertools import groupby, pairwise
from math import inf

from natterjack_conversion.markdown import Row
from natterjack_conversion.readers.pdfs.pdf_grids import Grid
from natterjack_conversion.readers.pdfs.pdf_lines import line_of, rows_of_words, runs_of
from natterjack_conversion.readers.pdfs.pdf_words import Word

LEAST_FILLED = 0.4  # a chart's grid is emptier
LONG_TABLE, LEAST_PARTED = 8, 0.7  # rows, and a share of them
LINE_STEP = 5  # points; lines of two cells that are closer are on one level
CELL_GAP = 0.9  # font sizes
MOST_ROW_LINES = 4  # more between two ruled lines are likely to be several rows
MOST_CELL_LINES = 25  # more is a frame around the page's text
_FIGURE = re.compile(r"[-+−–<>]?[$€£]? ?\d[\d.,]*(?: \d{3})*[%*]*|[-–—]|n/?a", re.IGNORECASE)
_PREFIX = re.compile(r"\W{1,2}|\(?\w{1,2}[.)]|[A-Z]{3}")  # a currency, a bullet or an item's number

Run = list[Word]
Cells = dict[tuple[int, int], list[Word]]
Level = dict[int, str]  # the texts on one line of a row, by column


def fill(grid: Grid, words: list[Word]) -> list[Row]:
    """Empty when the grid is no table after all."""
    cells = _cells(grid, words)
    used_rows = {row for row, _ in cells}
    if len(used_rows) < 2 or len(cells) < LEAST_FILLED * sum(len(grid.spans(row)) for row in used_rows):
        return []
    # With no lines between columns, the lines may as well part the sections of a page.
    if len(grid.xs) == 2 and any(len(_text_lines(inside)) > 3 * MOST_ROW_LINES for inside in cells.values()):
        return []
    cells = _part_columns(cells)
    if len({column for _, column in cells}) < 2:
        return []
    repeats = _merge_down(grid, cells)
    columns = sorted({column for _, column in cells})
    bands = {row: dict[int, list[Word]]() for row, _ in sorted(cells)}
    for (row, column), inside in cells.items():
        bands[row][column] = inside
    rows = []
    for row, band in bands.items():
        levels = _levels(band)
        records = _records(levels, is_likely=len(bands) < 4)
        is_prose = len(bands) < 4 and all(sum(column in level for level in levels) > 2 for column in columns)
        if len(records) == 1 and (is_prose or len(levels) > MOST_CELL_LINES):
            return []
        for record in records:
            rows.append([record.get(column) or repeats.get((row, column), "") for column in columns])
    return rows


def with_open_rows(grid: Grid, words: list[Word]) -> Grid:
    """Where lines only part the rows, the header has none above it and the last row none below."""
    if grid.verticals or not grid.horizontals:
        return grid
    beside = [word for word in words if grid.xs[0] < word.centre < grid.xs[-1]]
    inside = _text_lines([word for word in beside if grid.ys[0] < -word.middle < grid.ys[-1]])
    widest = max(inside, key=len, default=[])
    ys = list(grid.ys)
    for edge, direction in ((grid.ys[0], -1), (grid.ys[-1], 1)):
        lines = _text_lines([word for word in beside if 0 < direction * (-word.middle - edge) < 5 * word.size])
        reach, most_runs = edge, 0
        for runs in lines[::-direction]:
            word = runs[0][0]
            is_caption = len(runs) == 1 and runs[0][-1].right - word.left > (grid.xs[-1] - grid.xs[0]) / 2
            if is_caption or direction * (-word.middle - reach) > (3 if reach == edge else 0.9) * word.size:
                break
            farthest = max(-direction * each.middle + each.size / 2 for run in runs for each in run)
            reach, most_runs = direction * farthest, max(most_runs, len(widest if _stand_under(runs, widest) else runs))
        ys += [reach] * (most_runs >= max(2, len(widest) - 1))
    return grid._replace(ys=sorted(ys))


def _stand_under(runs: list[Run], row: list[Run]) -> bool:
    """Whether they are a short row: each is in line with one of a full row's texts."""

    def are_in_line(one: Run, other: Run) -> bool:
        shifts = one[0].left - other[0].left, one[-1].right - other[-1].right
        return min(*map(abs, shifts), abs(sum(shifts)) / 2) < 1

    return len(runs) > 1 and all(any(are_in_line(run, other) for other in row) for run in runs)


def _cells(grid: Grid, words: list[Word]) -> Cells:
    """Columns are numbered in hundreds, which leaves room for those that no line shows."""
    spans: defaultdict[tuple[int, int, int], list[Word]] = defaultdict(list)
    spans_of = cache(grid.spans)
    for word in words:
        if cell := grid.cell_at(word.centre, -word.middle):
            span = next(span for span in spans_of(cell[0]) if cell[1] in span)
            spans[cell[0], span.start, len(span)].append(word)
    cells: defaultdict[tuple[int, int], list[Word]] = defaultdict(list)
    for (row, first, width), inside in spans.items():
        lines = _text_lines(inside) if width > 1 else []
        if all(len(runs) == 1 for runs in lines):  # one cell, merged across the columns
            cells[row, 100 * first] = inside
            continue
        for run in (run for runs in lines for run in runs):  # a row that is ruled less than the others
            cell = grid.cell_at((run[0].left + run[-1].right) / 2, -run[0].middle)
            cells[row, 100 * (cell[1] if cell else first)] += run
    return dict(cells)


def _text_lines(words: list[Word]) -> list[list[Run]]:
    return [list(runs_of(line, CELL_GAP)) for line in rows_of_words(words)]


def _part_columns(cells: Cells) -> Cells:
    """Cuts a column where a gap runs down through most of its rows."""
    parted: defaultdict[tuple[int, int], list[Word]] = defaultdict(list)
    for column, keys in groupby(sorted(cells, key=lambda key: key[1]), key=lambda key: key[1]):
        rows: list[tuple[int, list[Run]]] = []
        for key in keys:
            lines = _text_lines(cells[key])
            pieces = lines if len(lines) > MOST_ROW_LINES else [[run for line in lines for run in line]]
            rows += [(key[0], runs) for runs in pieces]
        cuts = _gaps([runs for _, runs in rows])
        for row, runs in rows:
            for run in (piece for whole in runs for piece in _cut(whole, cuts)):
                parted[row, column + min(bisect(cuts, min(run[0].centre, run[0].left + run[0].size)), 99)] += run
    return dict(parted)


def _cut(run: Run, cuts: list[float]) -> list[Run]:
    """Headings of narrow columns may stand only a space apart."""
    pieces = [run[:1]]
    for before, word in pairwise(run):
        is_parted = any(before.right - word.size / 2 < cut < word.left + word.size / 2 for cut in cuts)
        if is_parted and word.left - before.right > word.size / 3:
            pieces.append([])
        pieces[-1].append(word)
    return pieces


def _gaps(rows: list[list[Run]]) -> list[float]:
    wide = [runs for runs in rows if min(run[-1].right for run in runs) < max(run[0].left for run in runs)]
    if len(wide) < max(2, 0.6 * len(rows)):
        return []
    # In a long table, the few texts that reach across the gaps of most rows don't close them.
    gaps = [[(left[-1].right, right[0].left) for left, right in pairwise(runs)] for runs in wide]

    def reaches_across(run: Run) -> bool:
        start, end = run[0].left, run[-1].right
        return sum(any(start < left < right < end for left, right in row) for row in gaps) > LEAST_PARTED * len(wide)

    if len(wide) >= LONG_TABLE:
        wide = [[run for run in runs if len(run) == 1 or not reaches_across(run)] for runs in wide]
    cuts, reach = [-inf], -inf
    for left, right in sorted((run[0].left, run[-1].right) for runs in wide for run in runs):
        if left - reach > 2:
            before = ([run for run in runs if cuts[-1] < run[0].left < reach] for runs in wide)
            named = sum(any(not _PREFIX.fullmatch(line_of(run).text) for run in runs) for runs in before)
            cuts += [(reach + left) / 2] * (named >= max(2, len(wide) / 3))
        reach = max(reach, right)
    return cuts[1:]


def _merge_down(grid: Grid, cells: Cells) -> dict[tuple[int, int], str]:
    """Moves a cell that spans rows into the first of them, and returns its text for each."""
    repeats: dict[tuple[int, int], str] = {}
    for column in {column for _, column in cells}:
        for span in grid.row_spans(column // 100):
            filled = [row for row in span if (row, column) in cells]
            if len(span) < 2 or not filled:
                continue
            lines = [line_of(line) for line in rows_of_words([word for row in filled for word in cells[row, column]])]
            is_one_text = all(below.top - above.bottom < 0.5 * above.height for above, below in pairwise(lines))
            if is_one_text and (len(filled) < len(span) or any(line.text[0].islower() for line in lines[1:])):
                if len(filled) > 1 and all(_FIGURE.fullmatch(line.text) for line in lines):
                    continue
                cells[span.start, column] = [word for row in filled for word in cells.pop((row, column))]
                if len(lines) <= 4:
                    repeats |= {(row, column): " ".join(line.text for line in lines) for row in span}
    return repeats


def _levels(band: dict[int, list[Word]]) -> list[Level]:
    lines = [
        (line_of(line), column)
        for column, words in band.items()
        for line in ([words] if all(word.is_turned for word in words) else rows_of_words(words))
    ]
    levels: list[Level] = []
    top = -inf
    for line, column in sorted(lines, key=lambda pair: pair[0].middle):
        if line.middle - top > min(LINE_STEP, line.height / 2) or column in levels[-1]:
            levels.append({})
            top = line.middle
        levels[-1][column] = line.text
    return levels


def _records(levels: list[Level], *, is_likely: bool) -> list[Level]:
    """The rows between two ruled lines. A line of text starts one unless it only continues cells that wrap."""
    figures = [{column for column, text in level.items() if _FIGURE.fullmatch(text)} for level in levels]
    first = min(column for level in levels for column in level)
    labels = [level.get(first, "") for level in levels]
    # A figure in the middle of its row is level with no line of a label that wraps.
    has_labels = sum(label[:1].isupper() for label in labels) >= sum(map(bool, figures))
    counted = [n for n, level in enumerate(levels) if figures[n] and (len(level) > 1 or has_labels)]
    is_list = any(figures[one] & figures[other] for one, other in pairwise(counted))
    width = len({column for level in levels for column in level})
    full = [
        n
        for n, level in enumerate(levels)
        if len(level) >= max(2, 0.6 * width) and not any(text[0].islower() or text[0] == "(" for text in level.values())
    ]
    starts = counted if is_list else full if is_likely and len(full) > 2 and 2 * len(full) >= len(levels) else []
    records: list[Level] = [{}]
    for n, level in enumerate(levels):
        text = level[min(level)]
        goes_on = not starts or text[0].islower() or text[0] == "(" or not is_list
        # A label may start on a line above its figures, or be the heading of a group.
        awaits_figures = n in starts and set(records[-1]) == {first} and "".join(labels[n : n + 2])[:1].islower()
        if records[-1] and (n in starts or not goes_on) and not awaits_figures:
            records.append({})
        for column, text in level.items():
            records[-1][column] = f"{records[-1].get(column, '')} {text}".strip()
    return records
