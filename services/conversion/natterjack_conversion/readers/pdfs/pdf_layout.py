"""Checks pdf-inspector's Markdown for a page against the page's own geometry, and mends what differs.

pdf-inspector guesses tables from their text. A wrong one is replaced, and the text around it is not touched. It may
also interleave columns, or drop text and the answers in forms. Only then is the page put in reading order here, and
each of its paragraphs, headings and tables that was right is kept as it is.
"""

import re
import unicodedata
from bisect import bisect
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import reduce
from itertools import accumulate, pairwise
from statistics import median
from typing import Any

from natterjack_conversion.completeness import Passage, markdown_tokens, missing_passages
from natterjack_conversion.layout import Line, blocks_of, columns_of, has_columns, rows_of
from natterjack_conversion.markdown import Row, escape, table, tables_in
from natterjack_conversion.marks import DOUBTFUL_TABLE, unmark
from natterjack_conversion.readers.pdfs.pdf_annotations import Annotation, with_answers
from natterjack_conversion.readers.pdfs.pdf_figures import figure_tables, may_have_figures, misplaces_figures
from natterjack_conversion.readers.pdfs.pdf_grids import Grid, grids_of_rows, joined_boxes, ruled_grids, text_boxes
from natterjack_conversion.readers.pdfs.pdf_lines import join_drop_caps, line_of, line_runs
from natterjack_conversion.readers.pdfs.pdf_spelling import (
    fill_ligatures,
    join_split_words,
    letters_of,
    letters_of_markdown,
    text_layer,
    unaccented,
)
from natterjack_conversion.readers.pdfs.pdf_splice import BLOCK, PAGE_NUMBER, Splice
from natterjack_conversion.readers.pdfs.pdf_tables import fill, with_open_rows
from natterjack_conversion.readers.pdfs.pdf_words import Word, quarter_turns, read_words
from natterjack_conversion.symbols import UNKNOWN

LEAST_BROKEN = 3  # pairs of lines, for columns to count as interleaved
LEAST_STAMP = 12  # letters that are turned on their side
LEAST_FLOW = 5  # lines that run on; a table's cell has fewer
_SCRIPT = re.compile(r"(?<=\S)<su[bp]>[^<]*|[²³¹⁰-₉]")
_MARKUP = re.compile(r"^#+ |\*", re.MULTILINE)
_HYPHEN = re.compile(r"(?<=[^\W\d_]{2})-\n(?=[a-zà-öø-ÿа-я])")


def correct_tables(
    markdown: str,
    text_page: Any,
    paths: list[Any],
    answers: Sequence[Annotation] = (),
    hidden: Collection[bytes] = (),
    has_symbol_font: bool = False,
) -> str:
    turns = quarter_turns(text_page)
    boxes, text = text_boxes(text_page, turns), text_layer(text_page.get_text_range(), markdown)
    is_wrong = bool(answers or hidden)
    if _MARKUP.sub("", markdown).split() != text.split():
        markdown = join_split_words(markdown, text)
        is_wrong |= _differs(text, markdown)
    guessed = list(tables_in(markdown)) if "|" in markdown else []
    # On a page of plain prose, each line is one box, under the last.
    is_stacked = all(above.bottom <= below.top for above, below in pairwise(boxes))
    rows = [] if is_stacked else [joined_boxes(row) for row in rows_of(boxes)]
    grids = list(ruled_grids(paths, turns))
    aligned = [] if grids or guessed else list(grids_of_rows(rows))
    has_figures = bool(guessed) or (sum(len(row) > 1 for row in rows) > 2 and may_have_figures(text))
    is_odd = has_symbol_font or (not is_stacked and _has_odd_boxes(boxes))
    if not (is_wrong or grids or aligned or has_figures or is_odd or has_columns([run for row in rows for run in row])):
        return markdown
    words = with_answers(read_words(text_page, turns, hidden), list(answers), turns)
    join_drop_caps(words)
    for word in words:
        word.text = fill_ligatures(word.text, markdown)
    tables, outside = _take_tables(grids, words)
    unruled, is_doubtful = outside, False
    known = [row for cells in guessed for row in _bare(cells)]
    for found in figure_tables(outside) if has_figures else ():
        is_doubtful |= found.is_doubtful
        if all(row in known for row in _bare(found.rows)):
            continue
        inside = "".join(word.text for word in outside if found.grid.cell_at(word.centre, -word.middle))
        if sorted(letters_of(inside)) == sorted(letters_of("".join(map("".join, found.rows)))):
            tables.append((found.grid, [[escape(cell) for cell in row] for row in found.rows]))
            outside = [word for word in outside if not found.grid.cell_at(word.centre, -word.middle)]
    placed = [_bare(cells) for _, cells in tables]
    more, outside = _take_tables(aligned, outside, [grid for grid, _ in tables])
    markdown = _mended(markdown, tables + more, outside, rows, is_wrong or any(word.is_special for word in words))
    guesses = (cells for cells in tables_in(markdown) if _bare(cells) not in placed)
    return markdown + DOUBTFUL_TABLE * (is_doubtful or any(misplaces_figures(cells, unruled) for cells in guesses))


def _mended(
    markdown: str, tables: list[tuple[Grid, list[Row]]], outside: list[Word], rows: list[list[Line]], is_wrong: bool
) -> str:
    page, guessed = _Page(outside), [_bare(cells) for cells in tables_in(markdown)]
    is_tangled = page.is_tangled_in(markdown)
    is_wrong |= is_tangled or not _scripts(page.text) <= _scripts(markdown)
    if not is_wrong and all(_bare(cells) in guessed for _, cells in tables):
        return markdown
    if tables and not is_tangled and (spliced := page.around(tables, markdown)) is not None:
        return spliced
    if not is_tangled:
        more, outside = _take_tables(list(grids_of_rows(rows)), outside, [grid for grid, _ in tables])
        tables, page = tables + more, _Page(outside) if more else page
    return page.write(tables, markdown, keeps_tables=not is_tangled)


def _bare(rows: list[Row]) -> list[Row]:
    return [[letters_of_markdown(cell) for cell in row] for row in rows]


def _differs(text: str, markdown: str) -> bool:
    """Whether words or numbers of the text layer are missing from the Markdown, or come more often there."""
    lines = [line for line in unaccented(text).split("\n") if line.strip()]
    if len(letters_of_markdown(markdown)) > len(letters_of(text)) + 2 + 3 * text.count(UNKNOWN):
        return True
    # The text layer doesn't say what is a superscript, so both ways of joining one count.
    both = f"{markdown}\n{re.sub('</?su[bp]>', '', markdown)}" if "<su" in markdown else markdown
    missing = missing_passages([Passage(line, "") for line in lines], unaccented(both))
    return any(not PAGE_NUMBER.fullmatch(line.text) or line.text not in (lines[0], lines[-1]) for line in missing)


def _has_odd_boxes(boxes: list[Line]) -> bool:
    """A drop cap, a superscript or subscript, or text that is printed twice."""
    for box, after in pairwise(boxes):
        height = max(box.height, after.height)
        shifts = sorted((box.top - after.top, box.bottom - after.bottom))
        if -1 < after.left - box.right < height / 2 and 0.1 < max(shifts[0], -shifts[1]) / (height or 1) < 1:
            return True
    usual = median(box.height for box in boxes) if boxes else 0
    corners = Counter((round(box.left / 2), round(box.top / 2), round(box.width)) for box in boxes)
    return len(corners) < len(boxes) or any(box.height > 1.6 * usual and box.width < 1.5 * box.height for box in boxes)


def _take_tables(
    grids: list[Grid], words: list[Word], taken: Sequence[Grid] = ()
) -> tuple[list[tuple[Grid, list[Row]]], list[Word]]:
    """The tables, and the words outside them. A grid inside another comes first."""
    tables = []
    for grid in sorted(grids, key=lambda grid: (grid.xs[-1] - grid.xs[0]) * (grid.ys[-1] - grid.ys[0])):
        grid = with_open_rows(grid, words)
        if not any(map(grid.overlaps, taken)) and (rows := fill(grid, words)):
            tables.append((grid, [[escape(cell) for cell in row] for row in rows]))
            words = [word for word in words if not grid.cell_at(word.centre, -word.middle)]
    return tables, words


class _Page:
    """The text outside the tables."""

    def __init__(self, words: list[Word]) -> None:
        self._turned = " ".join(word.text for word in words if word.is_turned)
        runs = line_runs([word for word in words if not word.is_turned])
        self._lines = {line_of(run): any(word.is_special for word in run) for run in runs}
        self.text = "\n".join(line.text for line in self._lines)

    def is_tangled_in(self, markdown: str) -> bool:
        """Whether sentences that run on from line to line are broken by other text, or a margin's stamp joins one."""
        if len(stamp := letters_of(self._turned)) >= LEAST_STAMP:
            lines = (letters_of_markdown(line) for line in markdown.split("\n") if not line.startswith("|"))
            if any(stamp in line and line != stamp for line in lines):
                return True
        written, broken = letters_of_markdown(markdown), 0
        for column in columns_of(list(self._lines)):
            texts = [row[0].text if len(row) == 1 else "" for row in rows_of(column)]
            pairs = [(a, b) for a, b in pairwise(texts) if len(a) > 15 and b[:1].isalpha() and not b[0].isupper()]
            if len(pairs) >= LEAST_FLOW:
                broken += sum(letters_of_markdown(a)[-8:] + letters_of_markdown(b)[:8] not in written for a, b in pairs)
        return broken >= LEAST_BROKEN

    def _in_order(self, tables: list[tuple[Grid, list[Row]]]) -> tuple[list[tuple[int, list[Line]]], dict[Line, str]]:
        """The rows with their columns' numbers. A table takes part as a line along its top."""
        written = {Line("", 1, g.xs[0], -g.ys[-1], g.xs[-1], 4 - g.ys[-1]): table(rows) for g, rows in tables}
        columns = columns_of([*self._lines, *written])
        return [(n, row) for n, column in enumerate(columns) for row in _rows(column, written)], written

    def around(self, tables: list[tuple[Grid, list[Row]]], markdown: str) -> str | None:
        """The Markdown with only its tables replaced. None when the text outside them is wrong too."""
        if any(self._lines.values()):
            return None
        rows, written = self._in_order(tables)
        lines: list[Line] = []
        placed = []
        for line in (line for _, row in rows for line in row):
            if line in written:
                placed.append((len(lines), written[line]))
            else:
                lines.append(line)
        spliced = Splice(markdown, lines, self._turned).written(
            placed, lambda cut: "\n\n".join(_own_blocks(rows_of(cut)))
        )
        if spliced is None:
            return None
        rest = reduce(lambda text, mended: text.replace(mended, "", 1), written.values(), spliced)
        is_right = _scripts(self.text) <= _scripts(rest) and not _differs(
            "\n".join([*(line.text for line in lines), self._turned]), rest
        )
        return spliced if is_right else None

    def write(self, tables: list[tuple[Grid, list[Row]]], markdown: str, *, keeps_tables: bool) -> str:
        rows, written = self._in_order(tables)
        is_own = [any(self._lines.get(line, True) for line in row) for _, row in rows]
        borrowed = _borrow([" ".join(line.text for line in row) for _, row in rows], is_own, markdown, keeps_tables)
        blocks: list[str] = []
        pending: list[list[Line]] = []
        index = 0
        while index < len(rows):
            column, row = rows[index]
            end, block = borrowed.get(index, (index + 1, written.get(row[0], "")))
            if block or (index and column != rows[index - 1][0]):
                blocks += _own_blocks(pending)
                pending = []
            if block:
                blocks.append(block)
            else:
                pending.append(row)
            index = end
        text = "\n\n".join(filter(None, [*blocks, *_own_blocks(pending), self._turned]))
        return re.sub(r"^((?:-|\d+\.) .*)\n\n(?= *(?:-|\d+\.) )", r"\1\n", text, flags=re.MULTILINE)


def _own_blocks(rows: list[list[Line]]) -> list[str]:
    return [_HYPHEN.sub("", block) for block in blocks_of(rows)]


def _rows(column: list[Line], tables: Collection[Line]) -> Iterator[list[Line]]:
    for row in rows_of(column):
        if texts := [line for line in row if line not in tables]:
            yield texts
        yield from ([line] for line in row if line in tables)


def _borrow(texts: list[str], is_own: list[bool], markdown: str, keeps_tables: bool) -> dict[int, tuple[int, str]]:
    """pdf-inspector's blocks that say just what some rows do: by their first row, their end and the block."""
    keys = [letters_of(text) for text in texts]
    starts = [0, *accumulate(map(len, keys))]
    whole, is_free = "".join(keys), [not own for own in is_own]
    borrowed = {}
    for block in BLOCK.findall(markdown):
        key, is_table = letters_of_markdown(block), block.startswith("|")
        for first in range(len(texts)) if key and (keeps_tables or not is_table) else ():
            if not keys[first] or not (is_table or whole.startswith(key, starts[first])):
                continue
            end = bisect(starts, starts[first] + len(key) - 1)
            if end > len(texts) or starts[end] - starts[first] != len(key) or not all(is_free[first:end]):
                continue
            source = "\n".join(texts[first:end])
            if not _scripts(source) <= _scripts(block):
                continue
            # A table has its wrapped cells in another order than the rows do.
            if sorted(key) == sorted(whole[starts[first] : starts[end]]) and _numbers(block) == _numbers(source):
                borrowed[first] = end, block.strip("\n")
                is_free[first:end] = [False] * (end - first)
                break
    return borrowed


def _scripts(text: str) -> Counter[str]:
    """The digits in superscripts and subscripts."""
    raised = "".join(found[0] for found in _SCRIPT.finditer(unmark(text)))
    return Counter(filter(str.isdigit, unicodedata.normalize("NFKC", raised)))


def _numbers(markdown: str) -> list[str]:
    return sorted(token for token in markdown_tokens(markdown) if token[0].isdigit())
