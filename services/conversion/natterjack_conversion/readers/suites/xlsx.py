"""Prepares an XLSX for anydoc. A sheet may be huge, so it is searched and edited as text, never held as a tree."""

import html
import re
from functools import partial
from zipfile import ZipFile

from natterjack_conversion.draft import Draft
from natterjack_conversion.marks import Look, mark, mark_line_breaks
from natterjack_conversion.readers.engine import formula_markdown
from natterjack_conversion.readers.package import attribute, bare_text, linked, links, part
from natterjack_conversion.readers.suites.charts import chart_markdown, chart_titles, has_own_data
from natterjack_conversion.readers.suites.drawing import drawing_text
from natterjack_conversion.readers.suites.objects.embedded import OBJECT_LINKS, show_part
from natterjack_conversion.readers.suites.sheet_controls import prepare_controls
from natterjack_conversion.readers.suites.sheet_dates import DateFormats
from natterjack_conversion.readers.suites.struck_numbers import struck_formats
from natterjack_conversion.readers.trees import (
    Element,
    children,
    descendants,
    find,
    get,
    is_inside,
    name_of,
    new,
    number,
    parse,
    serialise,
    text_of,
    tree,
)  # fmt: skip

_CELL = re.compile(r"<c( [^<>]*)(?<!/)>(.*?)</c>", re.DOTALL)
_STRING = re.compile(r"<si(?: [^<>]*)?(?:/>|>(.*?)</si>)", re.DOTALL)
_PLAIN = re.compile(r"<t(?: [^<>]*)?>([^<]*)</t>")
_VALUE = re.compile(r"<v>([^<]+)</v>")
_FORMULA = re.compile(r"<f(?: [^<>]*)?>([^<]+)</f>")
LINK_FORMULA = re.compile(r'HYPERLINK\("([^"]+)"[,;)]', re.IGNORECASE)
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_RISES = {"superscript": 1, "subscript": -1}


def prepare_xlsx(archive: ZipFile) -> Draft:
    draft, book = Draft(), _Book(archive)
    targets = links(archive, "xl/workbook.xml")
    for page, sheet in enumerate(descendants(tree(archive, "xl/workbook.xml"), "sheet"), 1):
        if get(sheet, "state") in ("hidden", "veryHidden"):
            draft.leave_out(page, is_whole=True)
        elif link := targets.get(get(sheet, "id")):
            _prepare_sheet(archive, link.target, book, draft, page)
            _take_notes(archive, link.target, draft, page)
            prepare_controls(archive, link.target, partial(book.cell, link.target), draft, page)
    return draft


class _Book:
    """The strings and fonts that the sheets share."""

    def __init__(self, archive: ZipFile) -> None:
        self.strings = _STRING.findall(_unprefixed(part(archive, "xl/sharedStrings.xml")))
        styles = tree(archive, "xl/styles.xml")
        fonts = [_look(font) for font in children(find(styles, "fonts"), "font")]
        used = (int(number(get(style, "fontId"))) for style in children(find(styles, "cellXfs"), "xf"))
        self.looks = {str(n): fonts[font] for n, font in enumerate(used) if font < len(fonts) and fonts[font].matters}
        self.striking_rules = {
            str(n) for n, rule in enumerate(children(find(styles, "dxfs"), "dxf")) if _is_struck(find(rule, "font"))
        }
        self._archive = archive

    def cell(self, own_part: str, sheet_name: str, name: str) -> str:
        """The text of a cell in the named sheet, or in the given part when there is no name."""
        targets = links(self._archive, "xl/workbook.xml")
        sheets = descendants(tree(self._archive, "xl/workbook.xml"), "sheet")
        named = (targets[get(sheet, "id")].target for sheet in sheets if get(sheet, "name") == sheet_name)
        xml = _unprefixed(part(self._archive, next(named, "") if sheet_name else own_part))
        if not (cell := _CELL.match(xml, max(xml.find(f'<c r="{name}"'), 0))):
            return ""
        return _cell_text(cell[1], cell[2], self, Look())[1] or "".join(_VALUE.findall(cell[2]))


def with_struck_numbers(styles: str, dates: DateFormats) -> str:
    """The styles, with a format that marks it for each struck-out number."""
    root = parse(styles)
    fonts = {str(n) for n, font in enumerate(children(find(root, "fonts"), "font")) if _is_struck(font)}
    struck = {
        xf: int(number(get(xf, "numFmtId")))
        for xf in children(find(root, "cellXfs"), "xf")
        if get(xf, "fontId") in fonts
    }
    if (formats := find(root, "numFmts")) is None:
        root.insert(0, formats := new(root, "numFmts"))
    codes = {int(number(get(each, "numFmtId"))): get(each, "formatCode") for each in formats}
    numbers, added = struck_formats(codes, set(struck.values()), dates)
    for key, code in added.items():
        formats.append(own := new(root, "numFmt"))
        own.attrib.update({"numFmtId": str(key), "formatCode": code})
    for style, key in struck.items():
        style.attrib.update({"numFmtId": str(numbers[key]), "applyNumberFormat": "1"})
    return serialise(root)


def _unprefixed(xml: str) -> str:
    """Some libraries write <x:c> for <c>."""
    if root := re.search(r"<(\w+):(?:worksheet|sst)\b", xml[:500]):
        xml = xml.replace(f"<{root[1]}:", "<").replace(f"</{root[1]}:", "</")
        return re.sub(rf"xmlns:{root[1]}=(\S+?[\"'])", r"xmlns=\1 \g<0>", xml, count=1)
    return xml


def _look(font: Element) -> Look:
    name = get(find(font, "rFont"), "val") or get(find(font, "name"), "val")
    return Look(_RISES.get(get(find(font, "vertAlign"), "val"), 0), name, is_struck=_is_struck(font))


def _is_struck(font: Element | None) -> bool:
    return any(get(line, "val") not in ("0", "false") for line in children(font, "strike"))


def _rich_text(string: Element, look: Look) -> str:
    """A run with no font of its own has the cell's."""
    runs = [
        (find(run, "t"), find(run, "rPr")) if name_of(run) == "r" else (run, None) for run in children(string, "t", "r")
    ]
    return "".join(mark(text_of(text), look if font is None else _look(font)) for text, font in runs)


def _prepare_sheet(archive: ZipFile, name: str, book: _Book, draft: Draft, page: int) -> None:
    xml = _unprefixed(part(archive, name))
    outside = links(archive, name)
    targets = {
        attribute(tag, "ref").partition(":")[0]: link.target + (f"#{at}" if (at := attribute(tag, "location")) else "")
        for tag in re.findall(r"<hyperlink [^<>]*>", xml)
        if (link := outside.get(attribute(tag, r"\w+:id")))
    }
    has_hidden = "hidden=" in xml and bool(re.search(r'<(?:row|col) [^<>]*hidden="(?:1|true)"', xml))
    if has_hidden:
        draft.leave_out(page)
    if book.striking_rules and book.striking_rules & set(re.findall(r'<cfRule [^<>]*?dxfId="(\d+)"', xml)):
        draft.warnings.append(f"A rule strikes out some cells of sheet {page} by their values. They are not marked.")
    draft.has_merged_cells |= "<mergeCell " in xml
    texts: list[str] = []
    numbers = 0

    def edited(cell: re.Match[str]) -> str:
        nonlocal numbers
        tag, body = cell.groups()
        if (' t="' not in tag or ' t="n"' in tag) and "<f" not in body:
            numbers += bool(_VALUE.search(body))
            return cell[0]
        look = book.looks.get(attribute(tag, "s"), Look()) if book.looks else Look()
        stored, text = _cell_text(tag, body, book, look)
        if text is None:
            numbers += bool(_VALUE.search(body))
            return cell[0]
        texts.append(text)
        target = targets.pop(attribute(tag, "r"), "") if targets else ""
        if formula := "<f" in body and LINK_FORMULA.search(html.unescape(body)):
            target = formula[1]
        if (text := draft.link(text, target) if target else text) == stored:
            return cell[0]
        return (
            f'<c{re.sub(r" t=.[a-zA-Z]+.", "", tag)} t="inlineStr"><is><t>{html.escape(text, quote=False)}</t></is></c>'
        )

    if (changed := _CELL.sub(edited, xml)) != xml:
        draft.parts[name] = changed
    if not has_hidden:
        draft.expect_cells([_ESCAPE.sub(" ", text) for text in texts], numbers, page, is_merged="<mergeCell " in xml)
    for cell, target in targets.items():
        draft.note(f"Link in {cell}", target, page)
    for margin in re.finditer(r"<(?:odd|even|first)(Header|Footer)>([^<]*)", xml):
        draft.note(margin[1], margin_text(html.unescape(margin[2])), page)


def _cell_text(tag: str, body: str, book: _Book, look: Look) -> tuple[str, str | None]:
    """What anydoc would read, and what it should. None for a number."""
    value = _VALUE.search(body)
    if ' t="s"' in tag and value and value[1].isdigit() and int(value[1]) < len(book.strings):
        string = book.strings[int(value[1])]
    elif "<is>" in body:
        string = body.partition("<is>")[2].partition("</is>")[0]
    elif ' t="b"' in tag and value and look.is_struck:
        string = f"<t>{'TRUE' if value[1] == '1' else 'FALSE'}</t>"
    elif ' t="str"' in tag and value:
        string = f"<t>{value[1]}</t>"
    elif not value and ' t="str"' not in tag and (formula := _FORMULA.search(body)):
        return "", f"={html.unescape(formula[1])}"  # libraries save no result, which would read as an empty cell
    else:
        return "", None
    if plain := _PLAIN.fullmatch(string):
        stored = html.unescape(plain[1])
        text = mark(stored, look)
    else:
        stored, text = bare_text(string), _rich_text(parse(f"<si>{string}</si>"), look)
    return stored, mark_line_breaks(text) if "\n" in text else text


def margin_text(coded: str) -> str:
    """A sheet's header or footer without its codes for fonts, places and page numbers."""
    look, pieces = Look(), []
    for code, text in re.findall(r'&("[^"]*"|K[\dA-Fa-f+-]{6}|\d+|[^&])|((?:&&|[^&])+)', coded):
        if rise := {"X": 1, "Y": -1}.get(code):  # each turns it on, or off again
            look = look._replace(rise=0 if look.rise == rise else rise)
        elif code == "S":
            look = look._replace(is_struck=not look.is_struck)
        elif code.startswith('"'):
            look = look._replace(font=code.strip('"').partition(",")[0])
        elif code in ("L", "C", "R"):
            look = Look()
        pieces.append(mark(text.replace("&&", "&"), look) or " " * (len(code) == 1 and code in "LCRPNDTFAZG"))
    return "".join(pieces)


def _take_notes(archive: ZipFile, sheet: str, draft: Draft, page: int) -> None:
    # A thread of comments is also saved as an older kind of note, with a preamble.
    threads = [each for name in linked(archive, sheet, "threadedComment") for each in tree(archive, name)]
    threaded = {get(comment, "ref") for comment in threads}
    notes = [
        each for name in linked(archive, sheet, "comments") for each in descendants(tree(archive, name), "comment")
    ]
    for comment in (*threads, *(note for note in notes if get(note, "ref") not in threaded)):
        text = find(comment, "text")
        shown = _rich_text(text, Look()) if text is not None and len(text) else text_of(text)
        draft.note(f"Comment on {get(comment, 'ref')}", shown, page)
    for drawing in linked(archive, sheet, "drawing"):
        for body in descendants(tree(archive, drawing), "txBody"):
            # A control's caption is saved once more as a hidden shape.
            if not is_inside(body, "Fallback") and not descendants(body.getparent(), "compatExt"):
                is_hidden = get(find(body.getparent(), "nvSpPr", "cNvPr"), "hidden") in ("1", "true")
                draft.note("Text box", mark(drawing_text(body), Look(is_hidden=is_hidden)), page)
                for formula in descendants(body, "oMath"):
                    draft.note("Formula", draft.insert(formula_markdown(serialise(formula))), page)
        for diagram in linked(archive, drawing, "diagramData"):
            draft.note("Diagram", drawing_text(tree(archive, diagram)), page)
        for chart in (tree(archive, name) for name in linked(archive, drawing, "chart", "chartEx")):
            draft.note(
                "Chart", draft.insert(chart_markdown(chart)) if has_own_data(chart) else chart_titles(chart), page
            )
    for name in linked(archive, sheet, *OBJECT_LINKS):
        draft.note("Object", show_part(archive, name, draft), page)
