"""PowerPoint 97 to 2003 files ([MS-PPT]). The libraries give neither the shapes' places nor the text's formatting."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from natterjack_conversion.document import Document, Section
from natterjack_conversion.draft import Draft
from natterjack_conversion.markdown import escape, table
from natterjack_conversion.marks import HIDDEN_SLIDE
from natterjack_conversion.readers.suites.ppt_records import Record, record_at
from natterjack_conversion.readers.suites.ppt_text import TextBody, text_bodies
from natterjack_conversion.shapes import Shape, in_reading_order

DOCUMENT, SLIDE_ATOM, SLIDE_ENTRY, SHOW_INFO, OUTLINE_REFERENCE = 1000, 1007, 1011, 1017, 3998
FONT, STRING, MARGINS, SLIDE_LIST, COMMENT = 4023, 4026, 4057, 4080, 12000
GROUP, SHAPE, OPTIONS, TEXT_BOX, CHILD_ANCHOR, ANCHOR, MORE_OPTIONS = (
    0xF003,
    0xF004,
    0xF00B,
    0xF00D,
    0xF00F,
    0xF010,
    0xF122,
)
IS_TABLE, WORD_ART = 0x39F, 0xC0
OBJECT = 4035
SLIDES, NOTES = 0, 2  # kinds of list
Box = tuple[float, float, float, float]


class Page(NamedTuple):
    record: Record
    outline: list[TextBody]  # the text of its placeholders, which the document keeps for it


def read_ppt(stream: bytes, current_user: bytes) -> Document:
    document, places = _latest_version(stream, current_user)
    fonts = [font.body[:64].decode("utf-16-le", "replace").partition("\0")[0] for font in document.all(FONT)]
    slides, notes = (dict(_pages(document, kind, stream, places, fonts)) for kind in (SLIDES, NOTES))
    draft, sections = Draft(), []
    for number, slide in enumerate(slides.values(), 1):
        is_hidden = any(info.body[10] & 4 for info in slide.record.all(SHOW_INFO))
        blocks = [HIDDEN_SLIDE] * is_hidden + _page_blocks(slide, fonts)
        for atom in slide.record.all(SLIDE_ATOM):
            if page := notes.get(int.from_bytes(atom.body[16:20], "little")):
                blocks += [re.sub(r"(?m)^", "> ", block) for block in _page_blocks(page, fonts)]
        sections.append(Section(number, "\n\n".join(blocks)))
        for comment in slide.record.all(COMMENT):
            draft.note("Comment", _strings(comment).get(1, ""), number)
        for margins in (*slide.record.all(MARGINS), *(document.all(MARGINS) if number == 1 else ())):
            draft.note("Header", _strings(margins).get(1, ""), number)
            draft.note("Footer", _strings(margins).get(2, ""), number)
        for body in (
            *slide.outline,
            *(b for box in slide.record.all(TEXT_BOX) for b in text_bodies(box.children(), fonts)),
        ):
            draft.expect(body.text, f"slide {number}", number)
    result = draft.finish(Document(sections, pages=max(len(slides), 1)))
    result.warn_of_objects(len(list(document.all(OBJECT))))
    return result


def _latest_version(stream: bytes, current_user: bytes) -> tuple[Record, dict[int, int]]:
    """Each save appends what changed, and a directory of where that is."""
    edit, seen, places = int.from_bytes(current_user[16:20], "little"), set(), dict[int, int]()
    root = struct.unpack_from("<16xI", record_at(stream, edit).body)[0]
    while edit and edit not in seen:
        seen.add(edit)
        edit, offset = struct.unpack_from("<8xII", record_at(stream, edit).body)
        words = (word for (word,) in struct.iter_unpack("<I", record_at(stream, offset).body))
        for word in words:
            for key, place in zip(range(word & 0xFFFFF, (word & 0xFFFFF) + (word >> 20)), words, strict=False):
                places.setdefault(key, place)
    if (document := record_at(stream, places[root])).kind != DOCUMENT:
        raise ValueError("The directory points at no document.")
    return document, places


def _pages(
    document: Record, kind: int, stream: bytes, places: dict[int, int], fonts: list[str]
) -> Iterator[tuple[int, Page]]:
    groups: list[list[Record]] = []
    for listed in document.all(SLIDE_LIST):
        for record in listed.children() if listed.instance == kind else ():
            if record.kind == SLIDE_ENTRY:
                groups.append([])
            groups[-1].append(record)
    for entry, *texts in groups:
        key, identity = struct.unpack_from("<I8xI", entry.body)
        yield identity, Page(record_at(stream, places[key]), text_bodies(texts, fonts))


def _strings(record: Record) -> dict[int, str]:
    return {string.instance: string.body.decode("utf-16-le", "replace") for string in record.all(STRING)}


def _page_blocks(page: Page, fonts: list[str]) -> list[str]:
    return [text for group in page.record.all(GROUP) if (text := _shape(group, page, fonts).content)]


def _shape(record: Record, page: Page, fonts: list[str]) -> Shape[str]:
    if record.kind == GROUP:
        frame, *members = [child for child in record.children() if child.kind in (GROUP, SHAPE)]
        shapes = [_shape(member, page, fonts) for member in members]
        if _options(frame).get(IS_TABLE, b"\0")[0] & 1 and (markdown := _table(shapes)):
            return Shape(markdown, markdown, _box(frame))
        markdown = "\n\n".join(text for text in in_reading_order(shapes) if text)
        return Shape(markdown, markdown, _box(frame))
    bodies = [body for box in record.all(TEXT_BOX) for body in text_bodies(box.children(), fonts)]
    for reference in record.all(OUTLINE_REFERENCE):
        bodies += page.outline[(index := int.from_bytes(reference.body, "little")) : index + 1]
    word_art = _options(record).get(WORD_ART, b"").decode("utf-16-le", "replace").strip("\0")
    markdown = "\n\n".join(filter(None, [*(body.markdown for body in bodies), escape(word_art)]))
    return Shape(
        markdown, "".join(body.text for body in bodies) or word_art, _box(record), any(b.is_title for b in bodies)
    )


def _options(shape: Record) -> dict[int, bytes]:
    """A value too long for its entry follows the entries."""
    options = {}
    for record in (child for child in shape.children() if child.kind in (OPTIONS, MORE_OPTIONS)):
        extra = 6 * record.instance
        for key, value in struct.iter_unpack("<HI", record.body[:extra]):
            options[key & 0x3FFF] = (
                record.body[extra : (extra := extra + value)] if key & 0x8000 else struct.pack("<I", value)
            )
    return options


def _box(shape: Record) -> Box | None:
    for anchor in shape.children():
        if anchor.kind == ANCHOR and len(anchor.body) == 8:
            top, left, right, bottom = struct.unpack("<4h", anchor.body)
            return left, top, right, bottom
        if anchor.kind in (ANCHOR, CHILD_ANCHOR) and len(anchor.body) == 16:
            left, top, right, bottom = struct.unpack("<4i", anchor.body)
            return left, top, right, bottom
    return None


def _table(shapes: list[Shape[str]]) -> str:
    """A table is a group of boxes and lines."""
    cells = [(box, shape.content) for shape in shapes if (box := shape.box) and box[0] < box[2] and box[1] < box[3]]
    lefts, tops = (sorted({box[side] for box, _ in cells}) for side in (0, 1))
    if not cells or len(lefts) * len(tops) > 20 * len(cells):
        return ""
    rows = [[""] * len(lefts) for _ in tops]
    for (left, top, _, bottom), markdown in cells:
        for row, y in zip(rows, tops, strict=True):
            if markdown and top <= y < bottom - 1:
                row[lefts.index(left)] = re.sub(r"\n+", "<br>", markdown)
    return table(rows)
