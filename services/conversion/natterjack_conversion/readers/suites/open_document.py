"""Prepares an ODT, ODP or ODS file for anydoc: what it would lose is written into the text as marks."""

from zipfile import ZipFile

from natterjack_conversion.draft import Draft
from natterjack_conversion.markdown import cell_name, escape
from natterjack_conversion.marks import Look, mark, slide_opening, tick_box
from natterjack_conversion.readers.mathml import math_text
from natterjack_conversion.readers.package import pack
from natterjack_conversion.readers.suites.charts import open_chart_markdown, open_chart_titles
from natterjack_conversion.readers.suites.objects.embedded import show_part
from natterjack_conversion.readers.suites.open_lists import label_lists
from natterjack_conversion.readers.suites.open_sheets import prepare_sheet
from natterjack_conversion.readers.suites.open_styles import Styles, mark_white
from natterjack_conversion.readers.suites.white_text import odt_has_backdrop
from natterjack_conversion.readers.trees import (
    Element,
    ancestors,
    children,
    descendants,
    find,
    get,
    is_inside,
    name_of,
    new,
    number,
    replace_with_text,
    serialise,
    text_of,
    tree,
)  # fmt: skip
from natterjack_conversion.shapes import Shape, in_reading_order

_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_PRESENTATION = "{urn:oasis:names:tc:opendocument:xmlns:presentation:1.0}"
_SHAPES = ("custom-shape", "rect", "ellipse", "circle", "polygon", "path", "line", "connector", "caption")
_HIDEABLE = ("section", "frame", "g", *_SHAPES)
_POINTS = {"cm": 28.35, "mm": 2.835, "in": 72, "pc": 12, "px": 0.75}
_UNSEEN = ("tracked-changes", "annotation", "forms", "object", "note-citation", "title", "desc", "binary-data")
_CELLS = "values-cell-range-address"
_FURNITURE = ("page-number", "date-time", "header", "footer")
_MARGINS = {f"{side.lower()}{page}": side for side in ("Header", "Footer") for page in ("", "-left", "-first")}


def prepare_open_document(archive: ZipFile, kind: str) -> Draft:
    draft, content, common = Draft(), tree(archive, "content.xml"), tree(archive, "styles.xml")
    styles = Styles(common, content)
    if (body := find(content, "body")) is None:
        return draft
    _mark_text(body, Look(), styles)
    if kind == "odt" and styles.has_white and not odt_has_backdrop(common, content):
        mark_white(body, styles, is_white_text=False)
    _fill_controls(body)
    _insert_objects(body, archive, draft)
    masters = {get(master, "name"): master for master in children(find(common, "master-styles"), "master-page")}
    own_styles = Styles(common)
    for master in masters.values():
        _mark_text(master, Look(), own_styles)
    if kind == "odt":
        for master in masters.values():
            _take_margins(master, draft, 1)
        _frame_shapes(body)
    pages = {"odp": descendants(body, "page"), "ods": children(find(body, "spreadsheet"), "table")}.get(kind, [body])
    for page, root in enumerate(pages, 1):
        if kind == "ods":
            style = get(root, "style-name")
            if styles.setting(style, "table-properties", "display") == "false":
                root[:] = []
                draft.leave_out(page, is_whole=True)
                continue
            _take_sheet_notes(root, draft, page)
            prepare_sheet(root, draft, page, lambda name: styles.applied(name, Look()).is_struck)
            _take_margins(masters.get(styles.master_of(style)), draft, page)
        for comment in descendants(root, "annotation"):
            _take_note(comment, "Comment", draft, page)
        place = {"odp": f"slide {page}", "ods": f"sheet {page}"}.get(kind, "the body")
        for text in _paragraphs(root):
            draft.expect(text, place, page)
        if kind == "odp":
            for frame in descendants(root, "frame"):
                if label := _MARGINS.get(get(frame, "class")):
                    _take_note(frame, label, draft, page)
            _take_background(root, masters.get(get(root, "master-page-name")), styles, draft, page)
            _sort(root)
            is_hidden = styles.setting(get(root, "style-name"), "drawing-page-properties", "visibility") == "hidden"
            root.insert(0, opening := _text_frame(root, slide_opening(page, is_hidden=is_hidden)))
            opening.set(f"{_PRESENTATION}class", "title")  # anydoc puts titles first
    draft.has_merged_cells = any(
        number(get(cell, "number-rows-spanned")) > 1 for cell in descendants(body, "table-cell")
    )
    label_lists(body, common, content)
    draft.parts["content.xml"] = serialise(content)
    return draft


def _mark_text(element: Element, look: Look, styles: Styles) -> None:
    kind = name_of(element)
    if kind in ("note", "annotation", "frame"):  # these don't take after the text around them
        look = Look()
    look = styles.applied(get(element, "style-name"), look)
    if kind == "hidden-text":
        element.tag, element.text = f"{_TEXT}span", element.text or get(element, "string-value")
    if get(element, "is-hidden") == "true" or (kind in _HIDEABLE and get(element, "display") == "none"):
        look = look._replace(is_hidden=True)
    is_hiding = kind == "p" and any(get(each, "is-hidden") == "true" for each in children(element, "hidden-paragraph"))
    look = look._replace(is_hidden=True) if is_hiding else look
    if look.matters and element.text:
        element.text = mark(element.text, look)
    for child in element:
        if name_of(child) not in ("object", "binary-data"):
            _mark_text(child, look, styles)
        if look.matters and child.tail:
            child.tail = mark(child.tail, look)


def _fill_controls(body: Element) -> None:
    controls = {get(control, "id"): control for form in descendants(body, "form") for control in form}
    for place in descendants(body, "control"):
        if (control := controls.get(get(place, "control"))) is None:
            continue
        if is_inside(place, "p", "h"):
            replace_with_text(place, _control_text(control))
        else:
            frame = _text_frame(place, _control_text(control))
            frame.attrib.update(place.attrib)
            place.getparent().replace(place, frame)
    for field in descendants(body, "fieldmark", "fieldmark-start"):
        values = [(get(each, "name"), get(each, "value")) for each in children(field, "param")]
        entries = [value for name, value in values if name == "Dropdown_ListEntry"]
        chosen = int(number(dict(values).get("Dropdown_Selected", "")))
        if get(field, "type").endswith("FORMCHECKBOX"):
            replace_with_text(field, tick_box(("Checkbox_Checked", "true") in values))
        elif 0 <= chosen < len(entries):
            replace_with_text(field, entries[chosen])


def _control_text(control: Element) -> str:
    match name_of(control):
        case "checkbox" | "radio":
            state = get(control, "current-state") or get(control, "current-selected") or get(control, "state")
            return f"{tick_box(state in ('checked', 'true'))} {get(control, 'label')}"
        case "listbox":
            options = children(control, "option")
            chosen = [each for each in options if get(each, "current-selected") == "true"]
            return ", ".join(
                get(each, "label") for each in chosen or options if chosen or get(each, "selected") == "true"
            )
        case "password" | "hidden":
            return ""
    return get(control, "current-value") or get(control, "value") or get(control, "label")


def _text_frame(like: Element, text: str) -> Element:
    frame, box = new(like, "frame"), new(like, "text-box")
    frame.append(box)
    box.append(like.makeelement(f"{_TEXT}p"))
    box[0].text = text
    return frame


def _frame_shapes(body: Element) -> None:
    """anydoc would run a shape's text into the paragraph that the shape is anchored in."""
    for shape in descendants(body, *_SHAPES):
        if "drawing" in shape.tag and (blocks := children(shape, "p", "h", "list", "table")):
            for each in descendants(shape, "table", "table-row", "table-cell", "covered-table-cell"):
                each.tag = _TABLE + name_of(each)  # LibreOffice has a namespace of its own for these
            box = new(shape, "text-box")
            box.extend(blocks)
            shape.tag, shape[:] = new(shape, "frame").tag, [box]
    for frame in children(find(body, "text"), "frame"):  # and would drop one that is anchored to the page
        frame.addprevious(paragraph := frame.makeelement(f"{_TEXT}p"))
        paragraph.append(frame)


def _insert_objects(body: Element, archive: ZipFile, draft: Draft) -> None:
    in_sheet = name_of(body[0]) == "spreadsheet"
    for embedded in descendants(body, "object", "object-ole"):
        name = get(embedded, "href").removeprefix("./").rstrip("/")
        content = embedded[0] if not name and len(embedded) else tree(archive, f"{name}/content.xml")
        if (chart := find(content, "body", "chart")) is not None:
            titles = open_chart_titles(chart)
            shows_cells = in_sheet and any("local-table" not in get(s, _CELLS) for s in descendants(chart, "series"))
            text = f"Chart: {titles}" * bool(titles) if shows_cells else draft.insert(open_chart_markdown(chart))
        elif name_of(content) == "math":
            if not in_sheet:  # anydoc reads it
                continue
            text = draft.insert(escape(math_text(content)))
        elif (inner := find(content, "body")) is not None and len(inner):
            media_type = f"application/vnd.oasis.opendocument.{name_of(inner[0])}"
            text = draft.embed(name, pack({"mimetype": media_type, "content.xml": serialise(content)}))
        else:
            text = show_part(archive, name, draft)
        embedded.getparent()[:] = list(_text_frame(embedded, text))


def _take_margins(master: Element | None, draft: Draft, page: int) -> None:
    for margin in children(master, *_MARGINS):
        for field in descendants(margin, "sheet-name", "page-count"):  # saved with a sample for their text
            replace_with_text(field)
        if get(margin, "display") != "false":
            draft.note(_MARGINS[name_of(margin)], " ".join(_paragraphs(margin)), page)


def _take_background(slide: Element, master: Element | None, styles: Styles, draft: Draft, page: int) -> None:
    """What a slide shows of its master. A master's placeholders only prompt."""

    def is_shown(setting: str) -> bool:
        return styles.setting(get(slide, "style-name"), "drawing-page-properties", setting) != "false"

    for kind in ("header", "footer", "date-time"):
        for declared in children(slide.getparent(), f"{kind}-decl") if is_shown(f"display-{kind}") else ():
            if get(declared, "name") == get(slide, f"use-{kind}-name"):
                draft.note(_MARGINS.get(kind, "Footer"), text_of(declared), page)
    for shape in children(master, *_HIDEABLE) if is_shown("background-objects-visible") else ():
        if not get(shape, "class"):
            draft.note("Background", " ".join(_paragraphs(shape)), page)


def _take_note(element: Element, label: str, draft: Draft, page: int) -> None:
    draft.note(label, " ".join(_inline(paragraph) for paragraph in descendants(element, "p", "h")), page)
    replace_with_text(element)


def _take_sheet_notes(sheet: Element, draft: Draft, page: int) -> None:
    row_number = 0
    for row in descendants(sheet, "table-row") if descendants(sheet, "annotation") else ():
        column = 0
        for cell in row:
            for comment in children(cell, "annotation"):
                _take_note(comment, f"Comment on {cell_name(row_number, column)}", draft, page)
            column += int(number(get(cell, "number-columns-repeated"), 1))
        row_number += int(number(get(row, "number-rows-repeated"), 1))
    for shape in descendants(sheet, "frame", *_SHAPES):
        _take_note(shape, "Text box", draft, page)


def _sort(group: Element) -> None:
    shapes = []
    for element in children(group, "frame", "g", *_SHAPES):
        if name_of(element) == "g":
            _sort(element)
        boxes = [box for each in descendants(element, "frame", *_SHAPES) if (box := _box(each))]
        lefts, tops, rights, bottoms = zip(*boxes, strict=True) if boxes else ((),) * 4
        box = (min(lefts), min(tops), max(rights), max(bottoms)) if boxes else None
        shapes.append(Shape(element, text_of(element), box, get(element, "class") == "title"))
    for element in reversed(in_reading_order(shapes)):
        group.insert(0, element)


def _box(shape: Element) -> tuple[float, float, float, float] | None:
    lengths = [get(shape, name) for name in ("x", "y", "width", "height")]
    left, top, width, height = (number(length) * _POINTS.get(length[-2:], 1) for length in lengths)
    return (left, top, left + width, top + height) if all(lengths) else None


def _paragraphs(root: Element) -> list[str]:
    """Without what is not shown, and without cells that a number format may write in another way."""
    return [
        _inline(paragraph)
        for paragraph in descendants(root, "p", "h")
        if not is_inside(paragraph, *_UNSEEN, "covered-table-cell")
        and all(get(cell, "value-type") in ("", "string") for cell in ancestors(paragraph, "table-cell"))
        and all(get(frame, "class") not in _FURNITURE for frame in ancestors(paragraph, "frame"))
    ]


def _inline(element: Element) -> str:
    pieces = [element.text or ""]
    for child in element:
        kind = name_of(child)
        is_break = kind in ("s", "tab", "line-break", "note", "page-number", *_UNSEEN) or "drawing" in child.tag
        pieces += [" " if is_break else _inline(child), child.tail or ""]
    return "".join(pieces)
