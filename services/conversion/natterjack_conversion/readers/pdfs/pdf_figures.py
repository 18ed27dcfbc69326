"""Tables of figures with few lines or none. A figure's row is its line, and its column those in line with it."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

from natterjack_conversion.layout import RIGHT_TO_LEFT, Line, columns_of
from natterjack_conversion.markdown import Row, plain
from natterjack_conversion.readers.pdfs.pdf_grids import Grid
from natterjack_conversion.readers.pdfs.pdf_lines import line_of, rows_of_words, runs_of
from natterjack_conversion.readers.pdfs.pdf_words import Word

CELL_GAP, ROW_GAP = 0.7, 2.2  # font sizes
LEAST_ROWS, MOST_HEADER_LINES, MOST_BETWEEN = 3, 4, 3
PROSE_WORDS = 7
_AMOUNT = r"[-+−–<>≤≥(]{0,2}[$€£¥]? ?[-−(]?\.?\d[\d.,'’]*+(?: \d{3}[\d.,]*+)*\)?"
_UNIT = r"[%*€]*\)?|[a-zµμ°][A-Za-z]{0,3}|[A-Z]{1,3}|[^\W\d]{1,5}/\w{1,4}"
_FIGURE = re.compile(rf"{_AMOUNT}(?: ?[-–±] ?{_AMOUNT})? ?(?:{_UNIT})")
_YEAR = re.compile(r"(?:19|20)\d\d")
_LINE_WITH_FIGURE = re.compile(r"(?<!\S)[-−($€£]*\d[\d.,–-]*+[%)]*(?: \S{1,7})?\r?$", re.MULTILINE)

Span = tuple[float, float]
Texts = list[Line]  # those of one line of the page


class FigureTable(NamedTuple):
    grid: Grid
    rows: list[Row]
    is_doubtful: bool  # some heading is over no one column


def may_have_figures(text: str) -> bool:
    return len(_LINE_WITH_FIGURE.findall(text)) >= LEAST_ROWS - 1


def figure_tables(words: list[Word]) -> Iterator[FigureTable]:
    upright = [word for word in words if not word.is_turned]
    runs = {line_of(run): run for line in rows_of_words(upright) for run in runs_of(line, CELL_GAP)}
    for column in columns_of(list(runs)):
        lines = [_texts(line) for line in rows_of_words([word for run in column for word in runs[run]])]
        start = floor = 0
        while start < len(lines):
            end, spans = _body(lines, start)
            if found := _table(lines[floor:start], lines[start:end], spans):
                yield found
                floor = end
            start = end if found else start + 1


def _texts(line: list[Word]) -> Texts:
    """A currency's sign may stand far from its amount, and figures in narrow columns only a space apart."""
    runs: list[list[Word]] = []
    for run in runs_of(line, CELL_GAP):
        if runs and len(runs[-1]) == 1 and runs[-1][0].text in ("$", "€", "£", "¥"):
            runs[-1] += run
        elif _are_apart([word.text for word in run]) and all(
            a.has_space or b.left - a.right > a.size / 4 for a, b in pairwise(run)
        ):
            runs += [[word] for word in run]
        else:
            runs.append(run)
    return [line_of(run) for run in runs]


def _are_apart(texts: list[str]) -> bool:
    """Whether they are several figures, and not one with spaces between its thousands or a figure with its error."""
    return all(_FIGURE.fullmatch(text) and text[0] != "(" for text in texts) and not _FIGURE.fullmatch(" ".join(texts))


def _has_figures(texts: Texts) -> bool:
    return any(_FIGURE.fullmatch(text.text) for text in texts[1:])


def _is_heading(texts: Texts) -> bool:
    return all(_YEAR.fullmatch(text.text) for text in texts if _FIGURE.fullmatch(text.text))


def _are_near(above: Texts, below: Texts) -> bool:
    return below[0].top - above[0].bottom < ROW_GAP * below[0].height


def _spans(texts: Texts, known: list[Span]) -> list[Span]:
    spans: list[Span] = []
    for left, right in sorted(known + [(text.left, text.right) for text in texts]):
        if spans and left < spans[-1][1]:
            spans[-1] = spans[-1][0], max(right, spans[-1][1])
        else:
            spans.append((left, right))
    return spans


def _under(text: Line, spans: list[Span]) -> list[int]:
    return [n for n, (left, right) in enumerate(spans) if text.left < right and left < text.right]


def _body(lines: list[Texts], start: int) -> tuple[int, list[Span]]:
    """Its end and its columns. It runs from one line with figures to another, while no text joins two columns."""
    if not _has_figures(lines[start]) or _is_heading(lines[start]):
        return start, []
    end, spans = start + 1, _spans(lines[start], [])
    for n in range(start + 1, len(lines)):
        texts = lines[n]
        places = [place for text in texts for place in _under(text, spans)]
        if n - end > MOST_BETWEEN or not _are_near(lines[n - 1], texts) or len(set(places)) < len(places):
            break
        narrow = [text for text in texts if len(_under(text, spans)) < 2]
        figures = [text for text in texts if _FIGURE.fullmatch(text.text)]
        # In a table that is well under way, a long text may run on into the next column.
        fits = figures and all(len(_under(figure, spans)) == 1 for figure in figures)
        if narrow != texts and (end - start < LEAST_ROWS or not fits):
            break
        if _has_figures(texts):
            end, spans = n + 1, _spans(narrow, spans)
        elif sum(text.text[0].isalpha() for text in texts[1:]) > 1 and not any(t.text[0].islower() for t in texts):
            break  # the next table's headings
    return end, spans


def _table(above: list[Texts], body: list[Texts], spans: list[Span]) -> FigureTable | None:
    if sum(map(_has_figures, body)) < LEAST_ROWS - 1:
        return None
    spans = _spans([text for texts in body for text in texts if len(_under(text, spans)) < 2], spans)
    # A group's name, or the start of a label, may come between the headings and the first figures.
    is_label = bool(above) and [_under(text, spans) for text in above[-1]] == [[0]] and _are_near(above[-1], body[0])
    if is_label and (_header(above[:-1], above[-1], list(spans))[0] or body[0][0].text[0].islower()):
        return _table(above[:-1], [above[-1], *body], spans)
    header, is_doubtful = _header(above, body[0], spans)
    rows = _rows(body, spans)
    if not rows or sum(map(_has_figures, body)) + bool(header) < LEAST_ROWS or not _is_of_figures(rows):
        return None
    texts = [text for line in (*above[len(above) - len(header) :], *body) for text in line]
    xs = [min(text.left for text in texts) - 1, max(text.right for text in texts) + 1]
    ys = [-max(text.bottom for text in texts), -min(text.top for text in texts)]
    headings = [[" ".join(filter(None, column)) for column in zip(*header, strict=True)]] * bool(header)
    return FigureTable(Grid(xs, ys, []), (header if is_doubtful else headings) + rows, is_doubtful)


def _is_of_figures(rows: list[Row]) -> bool:
    """Not prose beside its line numbers, nor the scattered labels of a chart."""
    columns = [[cell for cell in column if cell] for column in zip(*rows, strict=True)]

    def most(cells: list[str], count: int) -> bool:
        return 2 * count > len(cells)

    return (
        any(most(cells, sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)) and cells[1:] for cells in columns[1:])
        and not any(
            most(cells, sum(c[0].islower() and c.count(" ") >= PROSE_WORDS for c in cells)) for cells in columns
        )
        and 5 * sum(map(len, columns)) > 2 * len(rows) * len(columns)
        and not any(RIGHT_TO_LEFT.search(cell) for cell in columns[0])
    )


def _rows(body: list[Texts], spans: list[Span]) -> list[Row]:
    """Empty when the lines are no clear rows. A line that starts in lower case goes on with a label that wraps."""
    rows: list[Row] = []
    has_capitals = 3 * sum(not texts[0].text[0].islower() for texts in body) >= len(body)
    for before, texts in zip([None, *body], body, strict=False):
        cells = {place: text.text for text in texts for place in _under(text, spans)[:1]}
        if len(cells) != len(texts) or (before and texts[0].middle - before[0].middle < 0.8 * texts[0].height):
            return []
        goes_on = rows and has_capitals and (texts[0].text[0].islower() or texts[0].text[0] == "(")
        if not (goes_on and (not any(rows[-1][1:]) if _has_figures(texts) else rows[-1][min(cells)])):
            rows.append([""] * len(spans))
        for place, text in cells.items():
            rows[-1][place] = f"{rows[-1][place]} {text}".strip()
    return rows


def _header(above: list[Texts], first: Texts, spans: list[Span]) -> tuple[list[Row], bool]:
    """The lines of headings, and whether any is in doubt. A heading over no figures adds its column to `spans`."""
    header: list[Row] = []
    is_doubtful = False
    for texts, below in zip(reversed(above[-MOST_HEADER_LINES:]), [first, *reversed(above)], strict=False):
        if not _are_near(texts, below) or not _is_heading(texts) or _under(texts[0], spans)[:2] == [0, 1]:
            break
        if texts[-1].left < spans[0][1]:
            break
        if (
            header
            and len(texts) == 1
            and (below[0].top - texts[0].bottom > below[0].height / 2 or abs(texts[0].height - below[0].height) > 1)
        ):
            break  # a title
        alone = [text for text in texts if not _under(text, spans)]
        if not header and len(texts) - len(alone) >= len(spans) - (texts[0].left > spans[0][1]):
            spans[:] = sorted(spans + [(text.left, text.right) for text in alone])
        skipped = len(spans) - len(texts)
        if skipped == (texts[0].left > spans[0][1]):
            places = list(range(skipped, len(spans)))
        else:
            places = [_nearest(text, spans) for text in texts]
            is_doubtful |= not all(_is_in_line(text, spans[n], below) for text, n in zip(texts, places, strict=True))
        header.insert(0, row := [""] * len(spans))
        for place, text in zip(places, texts, strict=True):
            row[place] = f"{row[place]} {text.text}".strip()
    return header, is_doubtful


def _nearest(text: Line, spans: list[Span]) -> int:
    return min(range(len(spans)), key=lambda n: max(spans[n][0] - text.right, text.left - spans[n][1]))


def _is_in_line(text: Line, span: Span, below: Texts) -> bool:
    shifts = [(text.left - left, text.right - right) for left, right in (span, *((t.left, t.right) for t in below))]
    return any(min(abs(left), abs(right), abs(left + right) / 2) < 2 for left, right in shifts)


def misplaces_figures(rows: list[Row], words: list[Word]) -> bool:
    """Whether a table has figures in one cell, row or column that the page has apart, or the other way round."""
    counts = Counter(word.text for word in words)
    known = {word.text: word for word in words if counts[word.text] == 1 and _FIGURE.fullmatch(word.text)}
    cells = [(r, c, plain(cell).split()) for r, row in enumerate(rows) for c, cell in enumerate(row)]
    placed = [
        (row, column, known[text])
        for row, column, texts in cells
        if all(map(_FIGURE.fullmatch, texts))
        for text in texts
        if text in known
    ]
    for (row, column, one), (next_row, next_column, other) in pairwise(placed):
        if (row == next_row) != (abs(one.middle - other.middle) < one.size):
            return True
        if (row, column) == (next_row, next_column) and other.left - one.right > CELL_GAP * one.size:
            return True
    samples = {(column, round(word.right / 4)): word for row, column, word in placed if row}
    return any(
        column != other_column and min(one.right, other.right) > max(one.left, other.left)
        for ((column, _), one), ((other_column, _), other) in combinations(samples.items(), 2)
    )
