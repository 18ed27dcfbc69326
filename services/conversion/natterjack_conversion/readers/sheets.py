"""Workbooks. A sheet counts as a page."""

import html
import re
from typing import TYPE_CHECKING
from zipfile import ZipFile

import anydoc

from natterjack_conversion.document import Document, Section
from natterjack_conversion.markdown import escape, plain, sheet, tables_in
from natterjack_conversion.readers.biff import Workbook
from natterjack_conversion.readers.engine import to_markdown
from natterjack_conversion.readers.package import attribute, names, part, repack
from natterjack_conversion.readers.sheet_dates import DateFormats

if TYPE_CHECKING:
    from olefile import OleFileIO

# Libraries write formulas with no result, which would read as empty cells.
_UNCALCULATED = re.compile(r'<c (r="\w+")[^<>]*><f>([^<]+)</f>(?:<v ?/>|<v></v>)?</c>')
# anydoc would turn a line break in a cell into a space.
_BROKEN_TEXT = re.compile(r"(<t(?: [^<>]*)?>)((?=[^<]*?(?:\n|&#10;))[^<]*)")
_LINE_BREAK = "\ue003"
_HIDDEN = re.compile(r'state="(?:hidden|veryHidden)"|<(?:row|col) [^<>]*hidden="(?:1|true)"')
_HIDDEN_WARNING = "Hidden sheets, rows or columns were left out."


def read_zipped_sheets(data: bytes, archive: ZipFile, kind: anydoc.Format) -> Document:
    if kind == "ods":
        tags = re.findall(r"<table:table [^<>]*>", part(archive, "content.xml"))
        return _tidy(to_markdown(data, kind), [attribute(tag, "table:name") for tag in tags])
    workbook = part(archive, "xl/workbook.xml")
    dates = DateFormats(from_1904=bool(re.search(r'date1904="(1|true)"', workbook)))
    changed = _mark_dates(part(archive, "xl/styles.xml"), dates)
    has_hidden = bool(_HIDDEN.search(workbook))
    for name in names(archive, r"xl/(worksheets/[^/]+|sharedStrings)\.xml"):
        xml = part(archive, name)
        has_hidden |= "hidden=" in xml and bool(_HIDDEN.search(xml))
        edited = _UNCALCULATED.sub(r'<c \1 t="inlineStr"><is><t>=\2</t></is></c>', xml) if "<f>" in xml else xml
        if (edited := _BROKEN_TEXT.sub(_mark_line_breaks, edited)) != xml:
            changed[name] = edited
    markdown = dates.show(to_markdown(repack(archive, changed) if changed else data, kind))
    markdown = markdown.replace(_LINE_BREAK, "<br>")
    document = _tidy(markdown, [attribute(tag, "name") for tag in re.findall(r"<(?:\w+:)?sheet [^<>]*>", workbook)])
    document.warnings += [_HIDDEN_WARNING] * has_hidden
    return document


def read_xls(data: bytes, container: "OleFileIO") -> Document:
    if not container.exists("Workbook"):  # Excel 95
        return _tidy(to_markdown(data, "xlsx"), [])
    workbook = Workbook(container.openstream("Workbook").read())
    dates = DateFormats(from_1904=workbook.from_1904)
    marked = dates.mark(workbook.formats, workbook.used_formats)
    document = _tidy(
        dates.show(to_markdown(workbook.with_formats(marked) if marked else data, "xlsx")), workbook.sheets
    )
    document.warnings += [_HIDDEN_WARNING] * workbook.has_hidden
    return document


def _mark_line_breaks(match: re.Match[str]) -> str:
    return match[1] + re.sub(r"(?<=\S)(?:(?:_x000D_|\r)?(?:\n|&#10;))+(?=\S)", _LINE_BREAK, match[2])


def _mark_dates(styles: str, dates: DateFormats) -> dict[str, str]:
    own = re.search(r"<numFmts\b[^<>]*?(?:/>|>.*?</numFmts>)|(?=<fonts\b)", styles, re.DOTALL)
    if own is None:
        return {}
    tags = re.findall(r"<numFmt [^<>]*>", own[0])
    codes = {int(attribute(tag, "numFmtId")): attribute(tag, "formatCode") for tag in tags}
    marked = dates.mark(codes, {int(number) for number in re.findall(r'<xf [^<>]*?numFmtId="(\d+)"', styles)})
    if not marked:
        return {}
    tags = [f'<numFmt numFmtId="{n}" formatCode="{html.escape(code)}"/>' for n, code in (codes | marked).items()]
    return {"xl/styles.xml": f"{styles[: own.start()]}<numFmts>{''.join(tags)}</numFmts>{styles[own.end() :]}"}


def _tidy(markdown: str, sheet_names: list[str]) -> Document:
    """anydoc leaves out empty sheets, and names the others only when there are several."""
    _, *pieces = re.split(r"^## (.*)\n", markdown, flags=re.MULTILINE)
    sheets = list(zip(pieces[::2], pieces[1::2], strict=True)) or [(escape("".join(sheet_names[:1])), markdown)]
    if not pieces and len(sheet_names) > 1:
        sheets = [("", markdown)]
    numbers = {name.strip(): number for number, name in enumerate(sheet_names, 1)}
    sections = []
    for position, (name, text) in enumerate(sheets, 1):
        if body := "\n\n".join(sheet(rows) for rows in tables_in(text)):
            sections.append(Section(numbers.get(plain(name), position), f"## {name}\n\n{body}" if name else body))
    return Document(sections, pages=max(len(sheet_names), len(sheets)))
