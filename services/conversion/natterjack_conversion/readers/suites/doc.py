"""Prepares a DOC for anydoc: what it would lose is written into the text as marks."""

import re
import struct
from bisect import bisect
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

from natterjack_conversion.draft import Draft
from natterjack_conversion.markdown import escape
from natterjack_conversion.marks import LABEL, NOTHING, Look, item_label, mark, tick_box
from natterjack_conversion.numbering import Numbering
from natterjack_conversion.readers.suites import doc_format
from natterjack_conversion.readers.suites.doc_format import Settings, WordFile
from natterjack_conversion.readers.suites.doc_lists import word_lists
from natterjack_conversion.readers.suites.fields import field_text
from natterjack_conversion.readers.suites.objects.embedded import Storage, show_storage

# Codes of properties.
RISE, POSITION, HIDDEN, FONT, SYMBOL, CHARACTER_STYLE = 0x2A48, 0x4845, 0x083C, 0x4A4F, 0x6A09, 0x4A30
DELETED, DATA_OFFSET, DROP_CAP = 0x0800, 0x6A03, 0x442C
STRUCK, DOUBLY_STRUCK, LIST, LEVEL, IN_TABLE, FRAME = 0x0837, 0x2A53, 0x460B, 0x260A, 0x2416, 0x261B
COLOUR, OLD_COLOUR, OLD_WHITE = 0x6870, 0x2A42, 8
SHADINGS = {0xCA71: 0x4866, 0xC64D: 0x442D}  # of characters and of a paragraph, each with its older form
EFFECTS = (0x2A0C, 0x0838, 0x0839, 0x0854, 0x0858)  # highlight, outline, shadow, imprint and emboss
LEAST_RISE = 4  # half points, for text that is raised by hand
UNANSWERED = 25  # a form field's result when its default holds
_ON = (b"\1", b"\x81")
_STRETCH = re.compile("[^\0-\x1d\x1f]+")
# A label takes the place of its paragraph's first letter, which so loses its emphasis.
_LABELLED_LETTER = re.compile(rf"(?<={LABEL[1]})(\\?+.)(\*+)(?=[^\s*])")
_FIELD_PART = re.compile("[\x13-\x15]")
_FORM_FIELD = re.compile("\x13 *FORM(?:CHECKBOX|DROPDOWN)[^\x13-\x15\1]*(\1)[^\x13-\x15]*(?:\x14[\0-\x12 ]*)?\x15")
_BARE_FIELD = re.compile("\x13([^\x13-\x15\r]*)\x14?\x15")
_OBJECT_FIELD = re.compile("\x13 *(?:EMBED|CONTROL|HTMLCONTROL) [^\x13-\x15\r]*(\x14)[^\x13-\x15\r]*\x15")


class Doc:
    """A character can be swapped only for one other, so a longer text gets a character that the file doesn't use."""

    def __init__(self, data: bytes, streams: dict[str, bytes], pool: Callable[[str], Storage] | None = None) -> None:
        """`pool` gives an embedded object by its name."""
        self.draft = Draft()
        self._file = file = WordFile(streams)
        self._shown = list(file.text)  # what each character stands for
        self._swaps: dict[int, str] = {}
        self._stand_ins: dict[str, str] = {}
        self._unused = sorted(set(map(chr, range(0xE100, 0xF000))) - set(file.text))
        self._drop_instructions()
        self._mark_runs()
        self._fill_fields(pool)
        self._take_notes()
        self._label_items()
        self.data = file.with_text(self._swaps) if self._swaps else data

    def expand(self, markdown: str) -> str:
        markdown = markdown.translate(
            {ord(stand_in): escape(f"-{text}-")[1:-1] for text, stand_in in self._stand_ins.items()}
        )
        return _LABELLED_LETTER.sub(r"\2\1", markdown)

    def _swap(self, start: int, end: int, text: str) -> None:
        self._shown[start:end] = [text, *[""] * (end - start - 1)]
        if text and text not in self._stand_ins and self._unused:
            self._stand_ins[text] = self._unused.pop()
        if not text or text in self._stand_ins:
            self._swaps[start] = self._stand_ins.get(text, "").ljust(end - start, NOTHING)
        elif not self.draft.warnings:
            self.draft.warnings.append(
                "The file has too many superscripts, symbols, list numbers or hidden texts to mark them all."
            )

    def _drop_instructions(self) -> None:
        """A field is an instruction, then a separator and its result."""
        starts: list[int | None] = []
        for part in _FIELD_PART.finditer(self._file.text):
            self._shown[part.start()] = ""
            if part[0] == "\x13":
                starts.append(part.start())
            elif starts:
                if (start := starts.pop()) is not None:
                    self._shown[start : part.start()] = [""] * (part.start() - start)
                starts += [None] * (part[0] == "\x14")

    def _mark_runs(self) -> None:
        file = self._file
        paragraphs = file.runs(doc_format.PARAGRAPH_PAGES)
        ends = [end for _, end, _ in paragraphs]
        for start, end, own in file.runs(doc_format.CHARACTER_PAGES):
            if own.get(DELETED) in _ON:
                self._shown[start:end] = [letter * (letter in "\r\7") for letter in file.text[start:end]]
                self._swaps |= {s.start(): NOTHING * len(s[0]) for s in _STRETCH.finditer(file.text, start, end)}
                continue
            for stretch in _STRETCH.finditer(file.text, start, end):
                paragraph = paragraphs[min(bisect(ends, stretch.start()), len(ends) - 1)][2] if ends else {}
                if self._shown[stretch.start()]:
                    self._mark(stretch, own, paragraph)
        for _, end, settings in paragraphs:  # the large first letter has a paragraph of its own
            if _number(settings, DROP_CAP) & 7 and file.text[end - 1] == "\r":
                self._swap(end - 1, end, "")

    def _mark(self, stretch: re.Match[str], own: Settings, paragraph: Settings) -> None:
        file, text = self._file, stretch[0].replace("\x1e", "-")
        settings = file.style(_number(paragraph, doc_format.STYLE))
        settings = settings | (file.style(_number(own, CHARACTER_STYLE)) if CHARACTER_STYLE in own else {}) | own
        font = _number(settings, FONT) if FONT in settings else -1
        if len(settings.get(SYMBOL, b"")) == 4:  # the text holds only a bracket for each
            font, code = struct.unpack("<2H", settings[SYMBOL])
            text = text.replace("(", chr(code))
        rise = {1: 1, 2: -1}.get(_number(settings, RISE), 0)
        if not rise and len(text) <= 4 and not _number(paragraph, DROP_CAP):
            rise = int(_number(settings, POSITION) / LEAST_RISE)
        is_hidden = settings.get(HIDDEN) in _ON or (_is_white_on_white(settings, paragraph) and self._has_bare_pages)
        is_struck = settings.get(STRUCK) in _ON or settings.get(DOUBLY_STRUCK) in _ON
        look = Look(rise, file.fonts[font] if 0 <= font < len(file.fonts) else "", is_hidden, is_struck)
        if (marked := mark(text, look)) != stretch[0].replace("\x1e", "-"):
            self._swap(*stretch.span(), _whole(marked))

    @cached_property
    def _has_bare_pages(self) -> bool:
        paragraphs = self._file.runs(doc_format.PARAGRAPH_PAGES)
        return not self._file.has_backdrop() and not any(FRAME in settings for _, _, settings in paragraphs)

    def _label_items(self) -> None:
        file, numbering, start = self._file, Numbering(), 0
        lists = word_lists(file)
        for _, end, own in file.runs(doc_format.PARAGRAPH_PAGES) if lists else ():
            if file.text[end - 1] not in "\r\7\f" or end > len(file.stories["body"]):
                continue
            settings = file.style(_number(own, doc_format.STYLE)) | own
            first = next((n for n in range(start, end) if self._shown[n][:1] >= " "), None)
            is_deleted, start = first is None and end - start > 1 and NOTHING in self._swaps.get(start, ""), end
            if not is_deleted and (used := lists.get(_number(settings, LIST))):
                label = used.label(numbering, _number(settings, LEVEL))
                if label and first is not None:
                    self._prefix(first, item_label(label))

    def _prefix(self, place: int, text: str) -> None:
        is_pair = place not in self._swaps and "\ud800" <= self._shown[place] < "\udc00"
        end = place + (len(self._swaps.get(place, "")) or 1 + is_pair)
        self._swap(place, end, text + _whole("".join(self._shown[place:end])))

    def _fill_fields(self, pool: Callable[[str], Storage] | None) -> None:
        text = self._file.text
        runs = self._file.runs(doc_format.CHARACTER_PAGES) if "\x13" in text else []
        offsets = {start: _number(own, DATA_OFFSET) for start, _, own in runs if DATA_OFFSET in own}
        for field in _BARE_FIELD.finditer(text):
            if shown := field_text(field[1]):
                self._swap(*field.span(), shown)
        for field in _FORM_FIELD.finditer(text):
            if (offset := offsets.get(field.start(1))) is not None:
                self._swap(*field.span(), _answer(self._file.data, offset))
        for field in _OBJECT_FIELD.finditer(text):
            if pool and (key := offsets.get(field.start(1))) is not None:
                self._swap(*field.span(), show_storage(pool(f"_{key}"), self.draft))

    def _text(self, start: int, end: int) -> str:
        return re.sub(
            "[\0-\x0c\x0e-\x1f]",
            " ",
            _whole("".join(self._shown[start:end])).replace("\x1f", "").replace("\7", "\r").replace("\x1e", "-"),
        )

    def _parts(self, story: str, positions: list[int]) -> list[str]:
        span = self._file.stories[story]
        cuts = positions or [0, len(span)]
        return [self._text(span.start + start, min(span.start + end, span.stop)) for start, end in pairwise(cuts)]

    def _take_notes(self) -> None:
        file, draft = self._file, self.draft
        for story, place in (("body", "the body"), ("footnotes", "the notes"), ("endnotes", "the notes")):
            for paragraph in self._parts(story, [])[0].split("\r"):
                draft.expect(paragraph, place)
        for text in self._parts("boxes", file.positions(doc_format.BOXES, 22)):
            draft.note("Text box", text)
        for text in file.word_art():
            draft.note("WordArt", text)
        # Six separators for notes come first, then two headers, two footers, a header and a footer for each section.
        for index, text in enumerate(self._parts("margins", file.positions(doc_format.MARGINS))[6:]):
            draft.note("Header" if index % 6 in (0, 1, 4) else "Footer", text)
        draft.note("Header", self._parts("margin boxes", [])[0])
        for text in self._parts("comments", file.positions(doc_format.COMMENTS)):
            draft.note("Comment", text)


def _number(settings: Settings, code: int) -> int:
    return int.from_bytes(settings.get(code, b""), "little", signed=True)


def _is_white_on_white(settings: Settings, paragraph: Settings) -> bool:
    """A table's shading is not read, so text in one never counts."""
    if not (settings[COLOUR] == doc_format.WHITE if COLOUR in settings else _number(settings, OLD_COLOUR) == OLD_WHITE):
        return False
    settings = settings | paragraph
    for shading, older in SHADINGS.items():
        if value := settings.get(shading):
            is_clear = (value[8:9] == b"\xff" or value[5:9] == doc_format.WHITE) and value[9:] in (b"\0\0", b"\xff\xff")
        else:
            is_clear = _number(settings, older) >> 5 in (0, -1, OLD_WHITE)
        if not is_clear:
            return False
    return not any(_number(settings, code) for code in (IN_TABLE, *EFFECTS))


def _whole(units: str) -> str:
    return units.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def _answer(data: bytes, offset: int) -> str:
    """From a tick box's or a drop-down's FFData, which follows a header of 68 bytes."""
    at = offset + 72

    def word() -> int:
        nonlocal at
        at += 2
        return int.from_bytes(data[at - 2 : at], "little")

    def text(terminator: int) -> str:
        nonlocal at
        size = 2 * word()
        at += size + terminator
        return data[at - size - terminator : at - terminator].decode("utf-16-le", "replace")

    flags, _, _, _, default = word(), word(), word(), text(2), word()
    result = default if flags >> 2 & 31 == UNANSWERED else flags >> 2 & 31
    if flags & 3 == 1:
        return tick_box(result)
    _ = [text(2) for _ in range(5)]  # its format, help texts and macros
    _, count, _ = word(), word(), word()
    entries = [text(0) for _ in range(min(count, UNANSWERED))]
    return entries[result] if result < len(entries) else ""
