"""Prepares a PPTX for anydoc: shapes in reading order, charts as tables, and marks for what it would lose."""

import html
from functools import cache, partial
from zipfile import ZipFile

from natterjack_conversion.draft import Draft
from natterjack_conversion.marks import slide_opening
from natterjack_conversion.readers.package import linked, links
from natterjack_conversion.readers.suites.charts import chart_markdown
from natterjack_conversion.readers.suites.drawing import drawing_text, mark_runs, paragraph_texts
from natterjack_conversion.readers.suites.objects.embedded import OBJECT_LINKS, show_part
from natterjack_conversion.readers.suites.pagination import slide_parts
from natterjack_conversion.readers.trees import (
    Element,
    ancestors,
    children,
    descendants,
    find,
    get,
    is_inside,
    name_of,
    number,
    parse,
    serialise,
    text_of,
    tree,
)  # fmt: skip
from natterjack_conversion.shapes import Shape, in_reading_order

Box = tuple[float, float, float, float]
_SHAPES = ("sp", "grpSp", "graphicFrame", "pic", "cxnSp", "AlternateContent")
_TEXT_BOX = (
    '<p:sp xmlns:p="http://schemas.openxmlformats.org/presentationml/2006/main" '
    'xmlns:a="http://schemas.openxmlformats.org/drawingml/2006/main"><p:nvSpPr><p:cNvPr id="0" name=""/><p:cNvSpPr/>'
    "<p:nvPr/></p:nvSpPr><p:spPr/><p:txBody><a:bodyPr/><a:p><a:r><a:t>{}</a:t></a:r></a:p></p:txBody></p:sp>"
)


def prepare_pptx(archive: ZipFile) -> Draft:
    draft, inherited = Draft(), cache(partial(_placeholder_boxes, archive))
    fixed = cache(partial(_fixed_texts, archive))
    for page, name in enumerate(slide_parts(archive), 1):
        slide = tree(archive, name)
        if (shapes := find(slide, "cSld", "spTree")) is None:
            draft.warnings.append(f"Slide {page} is missing or corrupt.")
            continue
        boxes = {key: box for layout in linked(archive, name, "slideLayout") for key, box in inherited(layout).items()}
        _sort(shapes, boxes)
        _mark_text(shapes, draft, page)
        _insert_objects(shapes, archive, name, draft)
        for layout in linked(archive, name, "slideLayout") if _shows_master(slide) else ():
            for text in fixed(layout):
                draft.note("Background", text, page)
        opening = slide_opening(page, is_hidden=get(slide, "show") in ("0", "false"))
        shapes.insert(0, _text_box(opening))
        draft.has_merged_cells |= any(get(cell, "vMerge") for cell in descendants(shapes, "tc"))
        draft.parts[name] = serialise(slide)
        for other in linked(archive, name, "notesSlide", "diagramData"):
            _mark_text(root := tree(archive, other), draft, page)
            draft.parts[other] = serialise(root)
        for comments in linked(archive, name, "comments"):
            for comment in descendants(tree(archive, comments), "cm"):
                bodies = children(comment, "txBody") + descendants(find(comment, "replyLst"), "txBody")
                for text in (text_of(find(comment, "text")), *map(drawing_text, bodies)):
                    draft.note("Comment", text, page)
    return draft


def _insert_objects(shapes: Element, archive: ZipFile, slide: str, draft: Draft) -> None:
    targets = links(archive, slide)
    unplaced = {key: link.target for key, link in targets.items() if link.kind in OBJECT_LINKS}
    for element in descendants(shapes, "chart", "oleObj"):
        link = targets.get(key := get(element, "id"))
        if not link or not is_inside(element, "spTree"):  # its frame has been replaced
            continue
        if name_of(element) == "chart":
            text = draft.insert(chart_markdown(tree(archive, link.target)))
        else:
            text = show_part(archive, unplaced.pop(key, link.target), draft)
        frame = list(ancestors(element, "graphicFrame", "AlternateContent"))[-1]
        frame.getparent().replace(frame, _text_box(text))
    shapes.extend(_text_box(show_part(archive, name, draft)) for name in unplaced.values())


def _text_box(text: str) -> Element:
    return parse(_TEXT_BOX.format(html.escape(text)))


def _shows_master(page: Element) -> bool:
    return get(page, "showMasterSp") not in ("0", "false")


def _fixed_texts(archive: ZipFile, layout: str) -> list[str]:
    """What a layout and its master show on each slide. Their placeholders only prompt."""
    pages = [tree(archive, layout)]
    pages += [tree(archive, master) for master in linked(archive, layout, "slideMaster") if _shows_master(pages[0])]
    shapes = [shape for page in pages for shape in descendants(page, "sp") if not descendants(shape, "ph", "fld")]
    return [drawing_text(shape) for shape in shapes if not get(find(shape, "nvSpPr", "cNvPr"), "hidden")]


def _mark_text(root: Element, draft: Draft, page: int) -> None:
    for body in descendants(root, "txBody", "t"):
        if name_of(body) == "t" and not len(body):  # a run's text; with children it is a diagram's
            continue
        owners = [find(shape[0], "cNvPr") for shape in ancestors(body, "sp", "grpSp", "graphicFrame")]
        mark_runs(body, is_hidden=any(get(owner, "hidden") in ("1", "true") for owner in owners))
        kind = get(find(body.getparent(), "nvSpPr", "nvPr", "ph"), "type")
        is_covered = get(body.getparent(), "vMerge") or get(body.getparent(), "hMerge")
        if kind in ("ftr", "hdr") or (kind == "dt" and not descendants(body, "fld")):  # a date that was typed
            draft.note("Header" if kind == "hdr" else "Footer", " ".join(paragraph_texts(body)), page)
        elif kind not in ("sldNum", "dt") and not is_covered and not is_inside(body, "Fallback"):
            for text in paragraph_texts(body):
                draft.expect(text, f"slide {page}", page)


def _sort(group: Element, inherited: dict[str, Box]) -> None:
    shapes = []
    for element in children(group, *_SHAPES):
        if name_of(element) == "grpSp":
            _sort(element, inherited)
        placeholder = None if name_of(element) == "grpSp" else next(iter(descendants(element, "ph")), None)
        box = _box(element) or next(filter(None, map(inherited.get, _keys(placeholder))), None)
        text = "".join(text.text or "" for text in descendants(element, "t"))
        is_title = get(placeholder, "type") in ("title", "ctrTitle")
        shapes.append(Shape(element, text or "chart" * (name_of(element) == "graphicFrame"), box, is_title))
    group.extend(in_reading_order(shapes))


def _box(shape: Element) -> Box | None:
    frame = next(shape.iter("{*}xfrm"), None)
    corner, size = find(frame, "off"), find(frame, "ext")
    if corner is None or size is None:
        return None
    left, top = number(get(corner, "x")), number(get(corner, "y"))
    return left, top, left + number(get(size, "cx")), top + number(get(size, "cy"))


def _keys(placeholder: Element | None) -> list[str]:
    return [] if placeholder is None else [get(placeholder, "idx", "0"), get(placeholder, "type", "body")]


def _placeholder_boxes(archive: ZipFile, layout: str) -> dict[str, Box]:
    """Where a placeholder stands unless its slide moves it: by index from the layout, by type from the master."""
    boxes: dict[str, Box] = {}
    for name in (*linked(archive, layout, "slideMaster"), layout):
        for shape in descendants(tree(archive, name), "sp"):
            if (keys := _keys(find(shape, "nvSpPr", "nvPr", "ph"))) and (box := _box(shape) or boxes.get(keys[1])):
                boxes[keys[0] if name == layout else keys[1]] = box
    return boxes
