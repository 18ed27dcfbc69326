"""Workbooks. A sheet counts as a page."""

import html
import re
from typing import TYPE_CHECKING
from zipfile import ZipFile

import anydoc

from natterjack_conversion.document import Document, Section
from natterjack_conversion.draft import UNMARKED, Draft, drafted
from natterjack_conversion.markdown import escape, plain, sheet, tables_in
from natterjack_conversion.readers.engine import to_markdown
from natterjack_conversion.readers.package import attribute, part, repack
from natterjack_conversion.readers.suites.biff import Workbook
from natterjack_conversion.readers.suites.open_document import prepare_open_document
from natterjack_conversion.readers.suites.sheet_dates import DateFormats
from natterjack_conversion.readers.suites.xls import prepare_xls, strike_numbers
from natterjack_conversion.readers.suites.xlsx import prepare_xlsx, with_struck_numbers

if TYPE_CHECKING:
    from olefile import OleFileIO


def read_zipped_sheets(data: bytes, archive: ZipFile, kind: anydoc.Format) -> Document:
    if kind == "ods":
        tags = re.findall(r"<table:table [^<>]*>", part(archive, "content.xml"))
        draft = drafted(lambda: prepare_open_document(archive, kind))
        markdown = to_markdown(repack(archive, draft.parts), kind, draft.has_merged_cells)
        return _tidy(markdown, [attribute(tag, "table:name") for tag in tags], draft)
    if "xl/workbook.bin" in archive.NameToInfo:
        return _read_values(data)
    workbook = part(archive, "xl/workbook.xml")
    dates = DateFormats(from_1904=bool(re.search(r'date1904="(1|true)"', workbook)))
    draft = drafted(lambda: prepare_xlsx(archive))
    changed = draft.parts | _mark_dates(styles := part(archive, "xl/styles.xml"), dates)
    if re.search(r"""<(?:\w+:)?strike\b(?! val=["'][0f])""", styles):
        changed["xl/styles.xml"] = with_struck_numbers(changed.get("xl/styles.xml", styles), dates)
    markdown = dates.show(to_markdown(repack(archive, changed) if changed else data, kind, draft.has_merged_cells))
    return _tidy(markdown, [attribute(tag, "name") for tag in re.findall(r"<(?:\w+:)?sheet [^<>]*>", workbook)], draft)


def read_xls(data: bytes, container: "OleFileIO") -> Document:
    if not container.exists("Workbook"):  # Excel 95
        return _read_values(data)
    workbook = Workbook(container.openstream("Workbook").read())
    dates = DateFormats(from_1904=workbook.from_1904)
    draft = drafted(lambda: prepare_xls(workbook, container))
    edited = workbook.with_formats(strike_numbers(workbook, dates.mark(workbook.formats, workbook.used_formats), dates))
    return _tidy(dates.show(to_markdown(edited, "xlsx", draft.has_merged_cells)), workbook.sheets, draft)


def _read_values(data: bytes) -> Document:
    """XLSB and Excel 95, of which only the cells' values are read."""
    document = _tidy(to_markdown(data, "xlsx", has_merged_cells=True), [], Draft())
    document.warnings.append(UNMARKED)
    return document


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


def _tidy(markdown: str, sheet_names: list[str], draft: Draft) -> Document:
    """anydoc leaves out empty sheets, and names the others only when there are several."""
    _, *pieces = re.split(r"^## (.*)\n", markdown, flags=re.MULTILINE)
    sheets = list(zip(pieces[::2], pieces[1::2], strict=True)) or [(escape("".join(sheet_names[:1])), markdown)]
    if not pieces and len(sheet_names) > 1:
        filled = {passage.page for passage in draft.passages}
        sheets = [(escape(sheet_names[filled.pop() - 1]) if len(filled) == 1 else "", markdown)]
    numbers = {name.strip(): number for number, name in enumerate(sheet_names, 1)}
    sections = []
    for position, (name, text) in enumerate(sheets, 1):
        number, tables = numbers.get(plain(name), position), list(tables_in(text))
        if body := "\n\n".join(map(sheet, tables)):
            sections.append(Section(number, f"## {name}\n\n{body}" if name else body))
        written = sum(len(row) - row.count("") for rows in tables for row in rows)
        if (lost := draft.filled_cells.get(number, 0) - written) > 0:
            draft.warnings.append(f"{lost} of the cells in sheet {number} have a value that is not shown.")
    for number in {note.page for note in draft.notes} - {section.page for section in sections}:
        sections.append(Section(number, f"## {escape(sheet_names[number - 1])}"))
    return draft.finish(Document(sections, pages=max(len(sheet_names), len(sheets))))
