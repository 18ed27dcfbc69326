"""What can be said about a document beside its text: title, language, tables."""

import csv
import io
import re

from natterjack_contracts.conversion import Table
from natterjack_conversion.document import Document
from natterjack_conversion.markdown import Row, plain, tables_in

MAX_TITLE = 300
LANGUAGE_SAMPLE = 6000
LEAST_LANGUAGE_BYTES = 40
LEAST_LANGUAGE_LEAD = 15  # in log probability; a sentence leads by 35 or more, a list of names or labels by under 10

# What programs write when the author gave no title.
_PLACEHOLDER = re.compile(
    r"\(?(untitled|anonymous|unspecified|unknown)\)?|(word )?document ?\d*|(powerpoint )?presentation ?\d*"
    r"|powerpoint-präsentation|slide \d+|sheet ?\d*|microsoft \w+ - .*|.*\.(docx?|pdf|dvi|tex|indd|qxd)|",
    re.IGNORECASE,
)
_HEADING = re.compile(r"^#{1,6} +(.+)", re.MULTILINE)
_NUMBER = re.compile(r"[-+] ?[$€£¥]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)? ?[%$€£¥]?|-")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")


def find_title(declared: str, markdown: str) -> str:
    """The declared one, or else an early heading, or else a short first line."""
    title = " ".join(declared.split())
    if _PLACEHOLDER.fullmatch(title):
        start = markdown[:1000].partition("```")[0]
        first_line, heading = start.partition("\n")[0], _HEADING.search(start)
        is_short_prose = len(first_line) <= 120 and not first_line.startswith("|")
        is_bold = first_line.startswith("**") and first_line.endswith("**")
        line = heading[1] if heading and not (is_bold and is_short_prose) else first_line if is_short_prose else ""
        title = " ".join(plain(line).split())
    return "" if _PLACEHOLDER.fullmatch(title) else title[:MAX_TITLE]


def find_language(markdown: str) -> str | None:
    """None when there are too few words to tell."""
    step, piece = max(len(markdown) // 6, LANGUAGE_SAMPLE // 6), LANGUAGE_SAMPLE // 6
    sample = "".join(markdown[start : start + piece] for start in range(0, len(markdown), step))
    words = " ".join(re.sub(r"https?://\S+|</?\w+>|[\d|#*_`\\-]+", " ", sample).split())
    if len(words.encode()) < LEAST_LANGUAGE_BYTES:
        return None
    import py3langid

    (language, score), (_, next_score), *_ = py3langid.rank(words)
    is_clear = score - next_score >= LEAST_LANGUAGE_LEAD and language != "zxx"  # the code for "not a language"
    return str(language) if is_clear else None


def find_tables(document: Document) -> list[Table]:
    locator = _Locator(document.page_texts)
    tables = []
    for page, markdown in document.sections:
        for marked_rows in tables_in(markdown):
            if rows := [[plain(cell) for cell in row] for row in marked_rows if any(row)]:
                tables.append(Table(page + locator.pages_before(rows), to_csv(rows)))
    return tables


def to_csv(rows: list[Row]) -> str:
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows([_inert(cell) for cell in row] for row in rows)
    return output.getvalue()


def _inert(cell: str) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe as text."""
    cell = cell.strip()
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell) else cell


class _Locator:
    """Finds tables, in order, in the pages' bare text."""

    def __init__(self, page_texts: list[str]) -> None:
        self._text = "\n".join(_NOT_ALPHANUMERIC.sub("", text) for text in page_texts)
        self._position = 0

    def pages_before(self, rows: list[Row]) -> int:
        cells = [text for row in rows[:2] for cell in row if (text := _NOT_ALPHANUMERIC.sub("", cell))]
        # The longest opening that is found wins: a page break or a footnote mark may be inside a longer one.
        for count in range(min(len(cells), 12), 0, -1):
            if (found := self._text.find("".join(cells[:count]), self._position)) >= 0:
                self._position = found + 1
                break
        return self._text.count("\n", 0, self._position)
