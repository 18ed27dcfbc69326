"""PowerPoint 97 to 2003 files ([MS-PPT]). The libraries give neither the shapes' places nor the text's formatting."""

import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from natterjack_conversion.document import Document, Section
from natterjack_conversion.draft import Draft
from natterjack_conversion.markdown import escape, table
from natterjack_conversion.marks import HIDDEN_SLIDE, Look, mark
from natterjack_conversion.readers.suites.objects.embedded import show_file
from natterjack_conversion.readers.suites.ppt_lists import NUMBERING
from natterjack_conversion.readers.suites.ppt_records import SHAPE, Record, options_of, record_at, word_art
from natterjack_conversion.readers.suites.ppt_text import TextBody, text_bodies
from natterjack_conversion.shapes import Shape, in_reading_order

DOCUMENT, SLIDE_ATOM, SLIDE_ENTRY, SHOW_INFO, OUTLINE_REFERENCE = 1000, 1007, 1011, 1017, 3998
FONT, STRING, MARGINS, SLIDE_LIST, COMMENT = 4023, 4026, 4057, 4080, 12000
OUTLINE_NUMBERING = 4014
GROUP, TEXT_BOX, CHILD_ANCHOR, ANCHOR = 0xF003, 0xF00D, 0xF00F, 0xF010
IS_TABLE, VISIBILITY, IS_HIDDEN = 0x39F, 0x3BF, 0x20002
OBJECT, OBJECT_REFERENCE, PLACEHOLDER, LINK, LINK_ID = 4035, 3009, 3011, 4055, 4051
MOST_OBJECT_BYTES = 100 << 20  # of all objects, unpacked
SLIDES, MASTERS, NOTES = range(3)  # kinds of list
Box = tuple[float, float, float, float]


class Page(NamedTuple):
    record: Record
    outline: list[TextBody]  # the text of its placeholders, which the document keeps for it


class _Deck:
    """What the slides share."""

    def __init__(self, stream: bytes, current_user: bytes) -> None:
        self.draft, self._stream, self._room = Draft(), stream, MOST_OBJECT_BYTES
        self.document, self._places = _latest_version(stream, current_user)
        fonts = self.document.all(FONT)
        self._fonts = [font.body[:64].decode("utf-16-le", "replace").partition("\0")[0] for font in fonts]
        self._objects = dict(struct.unpack_from("<8xI4xI", atom.body) for atom in self.document.all(OBJECT))
        self._links = {
            int.from_bytes(key.body, "little"): self.draft.link_end(target)
            for link in self.document.all(LINK)
            for key in link.all(LINK_ID)
            if ":" in (target := _strings(link).get(1, ""))  # or else it leads to a slide
        }

    def bodies(self, records: Iterable[Record], numbering: dict[int, bytes]) -> list[TextBody]:
        return text_bodies(records, self._fonts, self._links, numbering)

    def pages(self, kind: int) -> dict[int, Page]:
        groups: list[list[Record]] = []
        for listed in self.document.all(SLIDE_LIST):
            for record in listed.children() if listed.instance == kind else ():
                if record.kind == SLIDE_ENTRY:
                    groups.append([])
                groups[-1].append(record)
        pages, numbering = {}, dict[int, dict[int, bytes]]()
        for lists in self.document.all(OUTLINE_NUMBERING):
            for header, atom in pairwise(lists.children()):
                if atom.kind == NUMBERING:
                    numbering.setdefault(int.from_bytes(header.body[:4], "little"), {})[header.instance] = atom.body
        for entry, *texts in groups:
            key, identity = struct.unpack_from("<I8xI", entry.body)
            if kind == SLIDES or key in self._places:
                pages[identity] = Page(
                    record_at(self._stream, self._places[key]), self.bodies(texts, numbering.get(identity, {}))
                )
        return pages

    def object_text(self, reference: Record) -> str:
        """Empty for a film or a sound."""
        if (key := self._objects.get(int.from_bytes(reference.body, "little"))) is None:
            return ""
        try:
            stored = record_at(self._stream, self._places[key])
            data = zlib.decompressobj().decompress(stored.body[4:], self._room) if stored.instance else stored.body
        except (KeyError, struct.error, zlib.error):
            return self.draft.unread_object()
        self._room = max(self._room - len(data), 1)
        return show_file(data, self.draft)


def read_ppt(stream: bytes, current_user: bytes) -> Document:
    deck = _Deck(stream, current_user)
    slides, masters, notes = map(deck.pages, (SLIDES, MASTERS, NOTES))
    draft, sections = deck.draft, []
    for number, slide in enumerate(slides.values(), 1):
        is_hidden = any(info.body[10] & 4 for info in slide.record.all(SHOW_INFO))
        blocks = [HIDDEN_SLIDE] * is_hidden + _page_blocks(slide, deck)
        for atom in slide.record.all(SLIDE_ATOM):
            master_key, notes_key, follows_master = struct.unpack_from("<12xIIH", atom.body)
            if page := notes.get(notes_key):
                blocks += [re.sub(r"(?m)^", "> ", block) for block in _page_blocks(page, deck)]
            if follows_master & 1 and (master := masters.pop(master_key, None)):
                for text in _fixed_texts(master, deck):
                    draft.note("Background", text, number)
        sections.append(Section(number, "\n\n".join(blocks)))
        for comment in slide.record.all(COMMENT):
            draft.note("Comment", _strings(comment).get(1, ""), number)
        for margins in (*slide.record.all(MARGINS), *(deck.document.all(MARGINS) if number == 1 else ())):
            for key, text in _strings(margins).items():  # a date that was typed, a header and a footer
                draft.note("Header" if key == 1 else "Footer", text, number)
        for body in (*slide.outline, *_boxed(slide.record, deck)):
            draft.expect(body.text, f"slide {number}", number)
    return draft.finish(Document(sections, pages=max(len(slides), 1)))


def _boxed(record: Record, deck: _Deck) -> list[TextBody]:
    numbering = dict(enumerate(atom.body for atom in record.all(NUMBERING)))
    return [body for box in record.all(TEXT_BOX) for body in deck.bodies(box.children(), numbering)]


def _fixed_texts(master: Page, deck: _Deck) -> Iterator[str]:
    """What a master shows on each slide. Its placeholders only prompt."""
    for shape in master.record.all(SHAPE):
        if not any(shape.all(PLACEHOLDER)):
            yield from (word_art(shape), *(body.text for body in _boxed(shape, deck) if not body.is_placeholder))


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


def _strings(record: Record) -> dict[int, str]:
    return {string.instance: string.body.decode("utf-16-le", "replace") for string in record.all(STRING)}


def _page_blocks(page: Page, deck: _Deck) -> list[str]:
    return [text for group in page.record.all(GROUP) if (text := _shape(group, page, deck).content)]


def _shape(record: Record, page: Page, deck: _Deck) -> Shape[str]:
    if record.kind == GROUP:
        frame, *members = [child for child in record.children() if child.kind in (GROUP, SHAPE)]
        shapes = [_shape(member, page, deck) for member in members]
        if options_of(frame).get(IS_TABLE, b"\0")[0] & 1 and (markdown := _table(shapes)):
            return Shape(markdown, markdown, _box(frame))
        markdown = "\n\n".join(text for text in in_reading_order(shapes) if text)
        return Shape(markdown, markdown, _box(frame))
    bodies = _boxed(record, deck)
    for reference in record.all(OUTLINE_REFERENCE):
        bodies += page.outline[(index := int.from_bytes(reference.body, "little")) : index + 1]
    others = [escape(word_art(record)), *map(deck.object_text, record.all(OBJECT_REFERENCE))]
    markdown = "\n\n".join(filter(None, [*(body.markdown for body in bodies), *others]))
    if int.from_bytes(options_of(record).get(VISIBILITY, b""), "little") & IS_HIDDEN == IS_HIDDEN:
        markdown = re.sub(r"(?m)^([ #-]*)(.+)", lambda line: line[1] + mark(line[2], Look(is_hidden=True)), markdown)
    text = "".join([*(body.text for body in bodies), *others])
    return Shape(markdown, text, _box(record), any(body.is_title for body in bodies))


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
