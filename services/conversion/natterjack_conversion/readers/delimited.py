"""CSV and its kin. They have no signature, so text is a table when its lines split alike."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from natterjack_conversion.document import Document
from natterjack_conversion.markdown import MAX_TITLE_ROWS, Row, escape, sheet

DELIMITERS = "\t;|,"  # a comma is last, as it may be a decimal mark
SAMPLE_ROWS = 200
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
# Markdown's tables, headings and lists, and the times of logs and subtitles.
_OTHER_TEXT = re.compile(r"^\|? *:?-{3,}:? *\||^##+ \w|^```|\A[-*] |\A.{0,20}\n?.{0,12}\d\d:\d\d:\d\d,\d{3}\b", re.M)

csv.field_size_limit(1 << 30)


def read_delimited(text: str) -> Document | None:
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = hint[1], text[hint.end() :]
    else:
        scores = {delimiter: _score(text, delimiter) for delimiter in DELIMITERS if delimiter in text}
        delimiter = max(scores, key=scores.__getitem__, default=",")
        if not scores.get(delimiter) or _OTHER_TEXT.search(re.sub(r'"[^"]*"', "", text[:20_000])):
            return None
    return Document.of(sheet([[escape(cell) for cell in row] for row in _rows(text, delimiter)]))


def _rows(text: str, delimiter: str, most: int | None = None) -> list[Row]:
    try:
        return list(
            islice(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True), most)
        )
    except csv.Error:  # a stray quote must not swallow the lines after it
        lines = islice(io.StringIO(text), most)
        return [next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), []) for line in lines]


def _score(text: str, delimiter: str) -> float:
    """The share of rows that are as wide as most, or 0 for text that only has the delimiter in it."""
    rows = [row for row in _rows(text, delimiter, SAMPLE_ROWS) if "".join(row).strip()]
    titles = next((n for n, row in enumerate(rows[: MAX_TITLE_ROWS + 1]) if _filled(row) > 1), len(rows))
    body = rows[titles:]
    if len(body) < 2 or titles > 2 * len(body):
        return 0
    width, alike = max(Counter(map(len, body)).items(), key=lambda pair: (pair[1], pair[0]))
    split = sum(len(row) > 1 for row in body) / len(body)
    # Some programs leave out a row's empty last cells.
    is_ragged = split == 1 and len(body[0]) >= max(3, *map(len, body))
    if width < 2 or split < 0.66 or ((alike < 2 or alike < 0.6 * len(body)) and not is_ragged):
        return 0
    sample = text[:20_000]
    if delimiter in ",;" and 2 * sample.count(f"{delimiter} ") > sample.count(delimiter) and '"' not in sample:
        header = next(row for row in body if len(row) == width)
        is_prose = any(len(cell.split()) > 3 or cell.endswith((".", "!", "?")) for cell in header)
        if is_prose or (width == 2 and len(body) < 3):
            return 0
    return alike / len(rows) + min(width, 10) / 1000


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)
