"""Where a PDF page has tables: grids of ruled lines, or rows of short texts that line up."""

import ctypes
from bisect import bisect
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

import pypdfium2.raw as raw

from natterjack_conversion.layout import PROSE_LENGTH, Line, rows_of

SLACK = 2.5  # points
MOST_RULES = 3000  # more is a drawing


class Rule(NamedTuple):
    """A horizontal line at a height, or a vertical one at a distance from the left."""

    at: float
    start: float
    end: float


class Grid(NamedTuple):
    xs: list[float]
    ys: list[float]  # upwards, as in PDF
    verticals: list[Rule]  # where one is missing, cells are merged

    def cell_at(self, x: float, y: float) -> tuple[int, int] | None:
        if not (self.xs[0] < x < self.xs[-1] and self.ys[0] < y < self.ys[-1]):
            return None
        return len(self.ys) - 1 - bisect(self.ys, y), bisect(self.xs, x) - 1

    def overlaps(self, other: "Grid") -> bool:
        return all(a[0] < b[-1] and b[0] < a[-1] for a, b in ((self.xs, other.xs), (self.ys, other.ys)))

    def origin(self, row: int, column: int) -> tuple[int, int]:
        y = (self.ys[-1 - row] + self.ys[-2 - row]) / 2
        edges = [rule.at for rule in self.verticals if rule.start <= y <= rule.end]
        while column and self.verticals and not any(abs(edge - self.xs[column]) <= 2 * SLACK for edge in edges):
            column -= 1
        return row, column


def ruled_grids(paths: list[Any]) -> Iterator[Grid]:
    across, down = [], []
    for path in paths if len(paths) <= MOST_RULES else ():
        for (x0, y0), (x1, y1) in _strokes(path):
            if abs(y1 - y0) < 1 and abs(x1 - x0) > SLACK:
                across.append(Rule(y0, min(x0, x1), max(x0, x1)))
            elif abs(x1 - x0) < 1 and abs(y1 - y0) > SLACK:
                down.append(Rule(x0, min(y0, y1), max(y0, y1)))
    across, down = _joined(across), _joined(down)
    while across and down:
        rows, columns = [across.pop()], []
        while met := [rule for rule in down if any(_meet(row, rule) for row in rows)]:
            columns += met
            down = [rule for rule in down if rule not in met]
            rows += [rule for rule in across if any(_meet(rule, column) for column in met)]
            across = [rule for rule in across if rule not in rows]
        if not columns:
            continue
        # The ends of the lines stand in for a missing outer border.
        xs = _distinct([*(rule.at for rule in columns), min(r.start for r in rows), max(r.end for r in rows)])
        ys = _distinct([*(rule.at for rule in rows), min(c.start for c in columns), max(c.end for c in columns)])
        if len(xs) > 2 and len(ys) > 2:
            yield Grid(xs, ys, columns)


def aligned_grids(text_page: Any) -> Iterator[Grid]:
    """Three or more rows with the same three or more columns. Fewer could be anything."""
    boxes = (text_page.get_rect(index) for index in range(text_page.count_rects()))
    rows = [_runs(row) for row in rows_of([Line("", 1, left, -top, right, -low) for left, low, right, top in boxes])]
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


def _runs(row: list[Line]) -> list[Line]:
    """Joins what only a word space parts."""
    runs, space = row[:1], max(line.height for line in row)
    for line in row[1:]:
        if line.left - runs[-1].right < space:
            runs[-1] = runs[-1]._replace(right=max(line.right, runs[-1].right))
        else:
            runs.append(line)
    return runs


def _strokes(path: Any) -> Iterator[tuple[tuple[float, float], tuple[float, float]]]:
    fill, is_stroked, x, y = ctypes.c_int(), ctypes.c_int(), ctypes.c_float(), ctypes.c_float()
    raw.FPDFPath_GetDrawMode(path, fill, is_stroked)
    if not is_stroked.value:  # word processors draw a border as a thin filled box
        left, low, right, top = path.get_bounds()
        if min(right - left, top - low) <= SLACK:
            yield (left, low), ((right, low) if right - left > top - low else (left, top))
        return
    matrix, last = path.get_matrix(), None
    for index in range(min(raw.FPDFPath_CountSegments(path), MOST_RULES)):
        segment = raw.FPDFPath_GetPathSegment(path, index)
        raw.FPDFPathSegment_GetPoint(segment, x, y)
        point = matrix.on_point(x.value, y.value)
        if last and raw.FPDFPathSegment_GetType(segment) == raw.FPDF_SEGMENT_LINETO:
            yield last, point
        last = point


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
