"""Writing Markdown, and reading its tables back."""

import html
import re
from collections.abc import Iterable, Iterator, Sequence

Row = list[str]

MAX_TITLE_ROWS = 8
_SPECIAL = re.compile(r"[\\|*`]|<(?=[A-Za-z/!?])|\](?=\()|&(?=#?\w+;)|~(?=~)")
_NEWLINE = re.compile(r"[ \t]*(?:\r\n|[\r\n])\s*")
_CELL = re.compile(r"((?:[^\\|]|\\.)*+)\|")
_FENCE_OR_TABLE = re.compile(
    r"^(?P<fence>`{3,}+)[^`\n]*\n(?s:.*?)(?:^(?P=fence)|\Z)"
    r"|^(?P<head> *\|.*\n) *\|(?: *:?-+:? *\|)+ *$(?P<body>(?:\n *\|.*)*+)",
    re.MULTILINE,
)
_MARKUP = re.compile(
    r"\\(?P<escaped>[!-/:-@\[-`{-~])|(?P<br><br ?/?>)|(?P<entity>&#?\w+;)|</?(?:u|sub|sup)>"
    r"|(?P<mark>\*{1,3}|~~|`)(?P<marked>(?![\s*])(?:[^\\]|\\.){1,2000}?)(?P=mark)"
    r"|!?\[(?P<label>(?:[^\\\]]|\\.){0,2000}+)\]\([^)]{0,2000}+\)"
)


def escape(text: str) -> str:
    """Text for one line of Markdown, such as a cell or a heading."""
    if text.isalnum():
        return text
    return _NEWLINE.sub("<br>", _SPECIAL.sub(r"\\\g<0>", text.strip()))


def labelled(fields: Iterable[tuple[str, str]]) -> str:
    """A list of those that have a value."""
    return "\n".join(f"- **{escape(name)}:** {escape(value)}" for name, value in fields if value.strip())


def plain(markdown: str) -> str:
    """One line of Markdown without its markup."""
    return _MARKUP.sub(_unmarked, markdown)


def _unmarked(match: re.Match[str]) -> str:
    if match["entity"]:
        return html.unescape(match["entity"])
    return match["escaped"] or ("\n" if match["br"] else plain(match["marked"] or match["label"] or ""))


def fenced(text: str, language: str = "") -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`{3,}", text))])
    body = text.strip("\n").rstrip()
    return f"{fence}{language}\n{body}\n{fence}"


def table(rows: Sequence[Row]) -> str:
    """The cells are Markdown already. The first row is the header."""
    width = max(map(len, rows))
    lines = [f"| {' | '.join(row + [''] * (width - len(row)))} |" for row in rows]
    return "\n".join([lines[0], "| --- " * width + "|", *lines[1:]])


def sheet(rows: Sequence[Row]) -> str:
    """A grid as people lay it out: empty rows and columns go, and titles above the header become paragraphs."""
    rows = [row for row in rows if any(row)]
    header = next((n for n, row in enumerate(rows[: MAX_TITLE_ROWS + 1]) if len(row) - row.count("") > 1), 0)
    # The heading of a lone column of values, beside their labels, is no title.
    if header and len(rows[header]) - rows[header].count("") == 2 and not _starts_alike(*rows[header - 1 : header + 1]):
        header -= 1
    titles, rows = ["".join(row) for row in rows[:header]], rows[header:]
    if not rows:
        return ""
    used = sorted({column for row in rows for column, cell in enumerate(row) if cell})
    if len(used) < max(map(len, rows)):
        rows = [[row[column] for column in used if column < len(row)] for row in rows]
    return "\n\n".join([*titles, table(rows)])


def _starts_alike(above: Row, row: Row) -> bool:
    return next(n for n, cell in enumerate(above) if cell) <= next(n for n, cell in enumerate(row) if cell)


def tables_in(markdown: str) -> Iterator[list[Row]]:
    for match in _FENCE_OR_TABLE.finditer(markdown):
        if match["head"]:
            lines = [match["head"], *match["body"].split("\n")[1:]]
            yield [_cells(line.strip()[1:]) for line in lines]


def _cells(line: str) -> Row:
    line = line if line.endswith("|") else f"{line}|"
    return [cell.strip() for cell in (_CELL.findall(line) if "\\" in line else line.split("|")[:-1])]


def promote_headers(markdown: str) -> str:
    """Libraries put an empty header over a table that marks none. Its first row is nearly always meant."""
    return re.sub(r"^\|(?: +\|)+\n(\|(?: ?-+ ?\|)+\n)(\|.*)(?:\n|\Z)", r"\2\n\1", markdown, flags=re.MULTILINE)


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet calls it. Both count from 0."""
    letters = ""
    while column >= 0:
        letters, column = chr(65 + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"
