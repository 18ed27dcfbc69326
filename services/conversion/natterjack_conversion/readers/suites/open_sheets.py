"""The cells of an ODS sheet: hidden ones are emptied, as in other workbooks, and a formula's link is kept."""

import re
from bisect import bisect
from collections.abc import Callable
from itertools import accumulate

from natterjack_conversion.draft import Draft
from natterjack_conversion.marks import STRUCK, Look, mark
from natterjack_conversion.readers.suites.xlsx import LINK_FORMULA
from natterjack_conversion.readers.trees import Element, children, descendants, find, get, number, text_of

_VALUE = re.compile(r"value(-type)?$")


def prepare_sheet(sheet: Element, draft: Draft, page: int, is_struck: Callable[[str], bool] = lambda _: False) -> None:
    columns = descendants(sheet, "table-column")
    edges = list(accumulate(map(_width, columns), initial=0))
    hidden = [range(edges[n], edges[n + 1]) for n, column in enumerate(columns) if _is_hidden(column)]
    defaults = [get(column, "default-cell-style-name") for column in columns] + [""]
    has_struck_column = any(map(is_struck, defaults))
    for row in descendants(sheet, "table-row"):
        start, is_row_hidden = 0, _is_hidden(row)
        for cell in row:
            if not len(cell):
                pass
            elif is_row_hidden or (
                hidden and any(start in span and start + _width(cell) <= span.stop for span in hidden)
            ):
                draft.leave_out(page)
                _empty(cell)
            elif (link := LINK_FORMULA.search(get(cell, "formula"))) and (text := find(cell, "p")) is not None:
                text.text, text[:] = draft.link(text_of(text), link[1]), []
                _drop_values(cell)
            style = get(cell, "style-name") or get(row, "default-cell-style-name") if len(cell) else "-"
            if is_struck(style or defaults[bisect(edges, start) - 1] * has_struck_column):
                _strike(cell)
            start += _width(cell) if hidden or has_struck_column else 0


def _strike(cell: Element) -> None:
    """Without its value, the cell shows its text."""
    for paragraph in children(cell, "p"):
        for each in paragraph.iter() if STRUCK[0] not in text_of(paragraph) else ():
            each.text, each.tail = (text and mark(text, Look(is_struck=True)) for text in (each.text, each.tail))
        _drop_values(cell)


def _width(element: Element) -> int:
    return int(number(get(element, "number-columns-repeated"), 1))


def _is_hidden(line: Element) -> bool:
    return get(line, "visibility") in ("collapse", "filter")


def _empty(cell: Element) -> None:
    cell[:] = []
    _drop_values(cell)


def _drop_values(cell: Element) -> None:
    for key in list(filter(_VALUE.search, cell.attrib)):
        del cell.attrib[key]
