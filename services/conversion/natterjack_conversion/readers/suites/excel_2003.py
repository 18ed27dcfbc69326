"""Excel 2003's XML workbooks, which many programs still export under the name .xls."""

from natterjack_conversion.document import Document, Section, damaged
from natterjack_conversion.draft import Draft
from natterjack_conversion.markdown import Row, cell_name, escape, sheet
from natterjack_conversion.marks import Look, mark
from natterjack_conversion.readers.suites.xlsx import margin_text
from natterjack_conversion.readers.trees import (
    Element,
    children,
    descendants,
    find,
    get,
    name_of,
    number,
    parse,
    text_of,
)  # fmt: skip

MOST_COLUMNS = 16_384
_RISES = {"Sup": 1, "Sub": -1, "Superscript": 1, "Subscript": -1}


def read_excel_2003(text: str) -> Document:
    if not text.rstrip().endswith("Workbook>"):
        raise damaged()
    book, draft, sections = parse(text), Draft(), []
    styles = {get(style, "ID"): style for style in descendants(book, "Style")}
    sheets = children(book, "Worksheet")
    for page, worksheet in enumerate(sheets, 1):
        if text_of(find(worksheet, "WorksheetOptions", "Visible")).endswith("Hidden"):
            draft.leave_out(page, is_whole=True)
            continue
        for margin in descendants(find(worksheet, "WorksheetOptions"), "Header", "Footer"):
            draft.note(name_of(margin), margin_text(get(margin, "Data")), page)
        if body := sheet(_rows(find(worksheet, "Table"), styles, draft, page)):
            sections.append(Section(page, f"## {escape(get(worksheet, 'Name'))}\n\n{body}"))
    title = text_of(find(book, "DocumentProperties", "Title"))
    return draft.finish(Document(sections, pages=max(len(sheets), 1), title=title))


def _rows(table: Element, styles: dict[str, Element], draft: Draft, page: int) -> list[Row]:
    rows: list[Row] = []
    merged: dict[int, tuple[str, int]] = {}  # by column: a value, and the last row that it spans
    line = 0
    for row in children(table, "Row"):
        line = int(number(get(row, "Index"), line + 1))
        cells, column = dict[int, str](), 0
        for cell in children(row, "Cell"):
            column += 1
            while merged.get(column, ("", 0))[1] >= line:
                column += 1
            column = max(1, min(int(number(get(cell, "Index"), column)), MOST_COLUMNS))
            value = _value(cell, styles.get(get(cell, "StyleID")))
            cells[column] = escape(draft.link(value, target) if (target := get(cell, "HRef")) else value)
            merged[column] = cells[column], line + int(number(get(cell, "MergeDown")))
            for comment in children(cell, "Comment"):
                draft.note(f"Comment on {cell_name(line - 1, column - 1)}", _marked(comment, Look()), page)
            column += int(number(get(cell, "MergeAcross")))
        merged = {column: span for column, span in merged.items() if span[1] >= line}
        if get(row, "Hidden") == "1":
            draft.leave_out(page)
        elif any(cells.values()):
            rows.append([merged[n][0] if n in merged else "" for n in range(1, max(merged, default=0) + 1)])
    return rows


def _value(cell: Element, style: Element | None) -> str:
    if (data := find(cell, "Data")) is None:
        return get(cell, "Formula")
    font = find(style, "Font")
    look = Look(
        _RISES.get(get(font, "VerticalAlign"), 0), get(font, "FontName"), is_struck=get(font, "StrikeThrough") == "1"
    )
    typed = _typed_value(data, style)
    return _marked(data, look) if typed is None else mark(typed, Look(is_struck=look.is_struck))


def _typed_value(data: Element, style: Element | None) -> str | None:
    text = text_of(data)
    match get(data, "Type"):
        case "DateTime":
            return text.removesuffix(".000").removesuffix("T00:00:00").removeprefix("1899-12-31T").replace("T", " ")
        case "Boolean":
            return "TRUE" if text == "1" else "FALSE"
        case "Number":
            code = get(find(style, "NumberFormat"), "Format")
            try:
                return f"{100 * float(text):.13g}%" if "%" in code or code == "Percent" else f"{float(text):.15g}"
            except ValueError:
                return text
    return None


def _marked(element: Element, look: Look) -> str:
    is_struck = look.is_struck or name_of(element) == "S"
    look = Look(_RISES.get(name_of(element), look.rise), get(element, "Face") or look.font, is_struck=is_struck)
    return mark(element.text or "", look) + "".join(
        _marked(each, look) + mark(each.tail or "", look) for each in element
    )
