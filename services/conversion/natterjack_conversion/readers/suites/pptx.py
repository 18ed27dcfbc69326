"""Prepares a PPTX for anydoc: shapes in reading order, charts as tables, and marks for what it would lose."""

from functools import cache, partial
from zipfile import ZipFile

from natterjack_conversion.draft import Draft
from natterjack_conversion.marks import slide_opening
from natterjack_conversion.readers.package import linked, links
from natterjack_conversion.readers.suites.charts import chart_markdown
from natterjack_conversion.readers.suites.drawing import drawing_text, mark_runs, paragraph_texts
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
    for page, name in enumerate(slide_parts(archive), 1):
        slide = tree(archive, name)
        if (shapes := find(slide, "cSld", "spTree")) is None:
            draft.warnings.append(f"Slide {page} is missing or corrupt.")
            continue
        boxes = {key: box for layout in linked(archive, name, "slideLayout") for key, box in inherited(layout).items()}
        _sort(shapes, boxes)
        _mark_text(shapes, draft, page)
        targets = links(archive, name)
        for chart in descendants(shapes, "chart"):
            if link := targets.get(get(chart, "id")):
                frame = [*ancestors(chart, "graphicFrame"), *ancestors(chart, "AlternateContent")][-1]
                placeholder = draft.insert(chart_markdown(tree(archive, link.target)))
                frame.getparent().replace(frame, parse(_TEXT_BOX.format(placeholder)))
        opening = slide_opening(page, is_hidden=get(slide, "show") in ("0", "false"))
        shapes.insert(0, parse(_TEXT_BOX.format(opening)))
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


def _mark_text(root: Element, draft: Draft, page: int) -> None:
    for body in descendants(root, "txBody", "t"):
        if name_of(body) == "t" and not len(body):  # a run's text; with children it is a diagram's
            continue
        owners = [find(shape[0], "cNvPr") for shape in ancestors(body, "sp", "grpSp", "graphicFrame")]
        mark_runs(body, is_hidden=any(get(owner, "hidden") in ("1", "true") for owner in owners))
        kind = get(find(body.getparent(), "nvSpPr", "nvPr", "ph"), "type")
        is_covered = get(body.getparent(), "vMerge") or get(body.getparent(), "hMerge")
        if kind in ("ftr", "hdr"):
            draft.note("Footer" if kind == "ftr" else "Header", " ".join(paragraph_texts(body)), page)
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
