"""Where a PDF page has tables: grids of ruled lines, or rows of short texts that line up."""

import ctypes
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

import pypdfium2.raw as raw

from natterjack_conversion.layout import PROSE_LENGTH, Line, rows_of
from natterjack_conversion.readers.pdfs.pdf_words import quarter_turns, upright, upright_box

SLACK = 2.5  # points
MOST_RULES = 6000  # more is a drawing

LEAST_RULED_ROWS, TALLEST_ROW = 3, 70  # of a table with lines only between its rows

Point = tuple[float, float]


class Rule(NamedTuple):
    """A horizontal line at a height, or a vertical one at a distance from the left."""

    at: float
    start: float
    end: float


class Grid(NamedTuple):
    xs: list[float]
    ys: list[float]  # upwards, as in PDF
    verticals: list[Rule]  # where one is missing, cells are merged
    horizontals: Sequence[Rule] = ()

    def cell_at(self, x: float, y: float) -> tuple[int, int] | None:
        if not (self.xs[0] < x < self.xs[-1] and self.ys[0] < y < self.ys[-1]):
            return None
        return len(self.ys) - 1 - bisect(self.ys, y), bisect(self.xs, x) - 1

    def overlaps(self, other: "Grid") -> bool:
        return all(a[0] < b[-1] and b[0] < a[-1] for a, b in ((self.xs, other.xs), (self.ys, other.ys)))

    def origin(self, row: int, column: int) -> tuple[int, int]:
        return row, next(span.start for span in self.spans(row) if column in span)

    def spans(self, row: int) -> list[range]:
        """The row's cells, as the columns that each covers."""
        return _spans(self.xs, self.verticals, (self.ys[-1 - row] + self.ys[-2 - row]) / 2)

    def row_spans(self, column: int) -> list[range]:
        return _spans(self.ys[::-1], self.horizontals, (self.xs[column] + self.xs[column + 1]) / 2)


def _spans(places: list[float], rules: Sequence[Rule], across: float) -> list[range]:
    edges = [rule.at for rule in rules if rule.start <= across <= rule.end]
    inner = enumerate(places[1:-1], 1)
    cuts = [n for n, place in inner if not rules or any(abs(edge - place) <= 2 * SLACK for edge in edges)]
    return [range(*span) for span in pairwise([0, *cuts, len(places) - 1])]


def ruled_grids(paths: list[Any], turns: int = 0) -> Iterator[Grid]:
    across, down = [], []
    for path in paths if len(paths) <= MOST_RULES else ():
        for start, end in _strokes(path):
            (x0, y0), (x1, y1) = upright(*start, turns), upright(*end, turns)
            y0, y1 = -y0, -y1
            if abs(y1 - y0) < 1 and abs(x1 - x0) > SLACK:
                across.append(Rule(y0, min(x0, x1), max(x0, x1)))
            elif abs(x1 - x0) < 1 and abs(y1 - y0) > SLACK:
                down.append(Rule(x0, min(y0, y1), max(y0, y1)))
    across, down = _joined(across), _joined(down)
    unmet = []
    while across:
        rows, columns = [across.pop()], []
        while met := [rule for rule in down if any(_meet(row, rule) for row in rows)]:
            columns += met
            down = [rule for rule in down if rule not in met]
            rows += [rule for rule in across if any(_meet(rule, column) for column in met)]
            across = [rule for rule in across if rule not in rows]
        if not columns:
            unmet += rows
            continue
        rows = _without_underlines(rows, columns)
        # The ends of the lines stand in for a missing outer border.
        xs = _distinct([*(rule.at for rule in columns), min(r.start for r in rows), max(r.end for r in rows)])
        ys = _distinct([*(rule.at for rule in rows), min(c.start for c in columns), max(c.end for c in columns)])
        if len(xs) > 1 and len(ys) > (2 if len(xs) > 2 else LEAST_RULED_ROWS):
            yield Grid(xs, ys, columns, rows)
    yield from _ruled_rows(unmet)


def _without_underlines(rows: list[Rule], columns: list[Rule]) -> list[Rule]:
    """An underline may touch its cell's border. A line between rows ends at another border, or at the table's edge."""
    edges = [min(rule.start for rule in rows), max(rule.end for rule in rows)]

    def is_border(rule: Rule) -> bool:
        crossed = [column.at for column in columns if _meet(rule, column)]
        reached = [edge for edge in edges if rule.start - 2 * SLACK <= edge <= rule.end + 2 * SLACK]
        return max(crossed + reached) - min(crossed + reached) > 4 * SLACK

    return list(filter(is_border, rows)) or rows


def _ruled_rows(rules: list[Rule]) -> Iterator[Grid]:
    """Lines of one width, a row apart. The columns are found from the text."""
    stacks: list[list[Rule]] = []
    for rule in sorted(rules, key=lambda rule: (round(rule.start / SLACK), round(rule.end / SLACK), rule.at)):
        last = stacks[-1][-1] if stacks else None
        is_alike = last and max(abs(rule.start - last.start), abs(rule.end - last.end)) <= SLACK
        if last and is_alike and 0 < rule.at - last.at < TALLEST_ROW:
            stacks[-1].append(rule)
        else:
            stacks.append([rule])
    for stack in stacks:
        if len(stack) > LEAST_RULED_ROWS:
            ys = [rule.at for rule in stack]
            yield Grid([stack[0].start - SLACK, stack[0].end + SLACK], ys, [], stack)


def text_boxes(text_page: Any, turns: int) -> list[Line]:
    """Where the text is, which PDFium tells much faster than where each letter is."""
    boxes = (upright_box(text_page.get_rect(index), turns) for index in range(text_page.count_rects()))
    return [Line("", 1, *box) for box in boxes]


def aligned_grids(text_page: Any, boxes: list[Line] | None = None) -> Iterator[Grid]:
    return grids_of_rows(
        [joined_boxes(row) for row in rows_of(boxes or text_boxes(text_page, quarter_turns(text_page)))]
    )


def grids_of_rows(rows: list[list[Line]]) -> Iterator[Grid]:
    """Three or more rows with the same three or more columns. Fewer could be anything."""
    start = 0
    while start < len(rows):
        spans, end = [(run.left, run.right) for run in rows[start]], start + 1
        while end < len(rows) and len(rows[end]) == len(spans) > 2:
            wider = [(min(a, run.left), max(b, run.right)) for (a, b), run in zip(spans, rows[end], strict=True)]
            if any(left[1] >= right[0] for left, right in pairwise(wider)):
                break
            spans, end = wider, end + 1
        block, start = rows[start:end], end
        if len(block) > 2 and median(run.length for row in block for run in row) < PROSE_LENGTH:
            xs = [spans[0][0] - 1, *((left[1] + right[0]) / 2 for left, right in pairwise(spans)), spans[-1][1] + 1]
            between = [(above[0].middle + below[0].middle) / 2 for above, below in pairwise(block)]
            edges = [min(run.top for run in block[0]) - 1, *between, max(run.bottom for run in block[-1]) + 1]
            yield Grid(xs, sorted(-edge for edge in edges), [])


def joined_boxes(row: list[Line]) -> list[Line]:
    """Joins what only a word space parts."""
    runs, space = row[:1], max(line.height for line in row)
    for line in row[1:]:
        if line.left - runs[-1].right < space:
            runs[-1] = runs[-1]._replace(right=max(line.right, runs[-1].right))
        else:
            runs.append(line)
    return runs


def _strokes(path: Any) -> Iterator[tuple[Point, Point]]:
    fill, is_stroked = ctypes.c_int(), ctypes.c_int()
    raw.FPDFPath_GetDrawMode(path, fill, is_stroked)
    for figure in _figures(path):
        if is_stroked.value:
            yield from ((start, end) for (start, _), (end, is_straight) in pairwise(figure) if is_straight)
            continue
        # Word processors draw a border as a thin filled box.
        xs, ys = zip(*(point for point, _ in figure), strict=True)
        width, height = max(xs) - min(xs), max(ys) - min(ys)
        if min(width, height) <= SLACK:
            yield (min(xs), min(ys)), ((max(xs), min(ys)) if width > height else (min(xs), max(ys)))


def _figures(path: Any) -> list[list[tuple[Point, bool]]]:
    """The points of each part of the path on the page, and whether a straight line leads to each."""
    matrix, form = path.get_matrix(), path.container
    while form:
        matrix, form = matrix.multiply(form.get_matrix()), form.container
    figures: list[list[tuple[Point, bool]]] = []
    x, y = ctypes.c_float(), ctypes.c_float()
    for index in range(min(raw.FPDFPath_CountSegments(path), 5 * MOST_RULES)):
        segment = raw.FPDFPath_GetPathSegment(path.raw, index)
        raw.FPDFPathSegment_GetPoint(segment, x, y)
        kind = raw.FPDFPathSegment_GetType(segment)
        if kind == raw.FPDF_SEGMENT_MOVETO or not figures:
            figures.append([])
        figures[-1].append((matrix.on_point(x.value, y.value), kind == raw.FPDF_SEGMENT_LINETO))
    return figures


def _joined(rules: list[Rule]) -> list[Rule]:
    """Each cell may draw its own piece of a line."""
    places = _distinct(rule.at for rule in rules)
    joined: list[Rule] = []
    for rule in sorted(rule._replace(at=places[bisect(places, rule.at) - 1]) for rule in rules):
        if joined and joined[-1].at == rule.at and rule.start <= joined[-1].end + SLACK:
            joined[-1] = joined[-1]._replace(end=max(rule.end, joined[-1].end))
        else:
            joined.append(rule)
    return joined if len(joined) <= MOST_RULES // 10 else []


def _distinct(values: Iterable[float]) -> list[float]:
    kept: list[float] = []
    for value in sorted(values):
        if not kept or value - kept[-1] > SLACK:
            kept.append(value)
    return kept


def _meet(across: Rule, down: Rule) -> bool:
    return across.start - SLACK <= down.at <= across.end + SLACK and down.start - SLACK <= across.at <= down.end + SLACK
