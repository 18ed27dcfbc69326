"""What a reader learns from a file's source before a library turns that into Markdown."""

import re
import struct
from collections.abc import Callable

from natterjack_conversion.completeness import Passage, restore_missing
from natterjack_conversion.document import UNREAD_OBJECT, Document, Section, name_places
from natterjack_conversion.markdown import escape
from natterjack_conversion.marks import LINK_START, NOTHING, join_runs, unmark
from natterjack_conversion.symbols import UNKNOWN

HIDDEN_CELLS = "Hidden sheets, rows or columns were left out."
UNMARKED = "Superscripts, symbols, hidden text and comments in this file can't be told apart or may be missing."
# What a structure that the format doesn't allow raises in our own readers.
MALFORMED = (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, RuntimeError, struct.error)
_PLACEHOLDER = re.compile("\ufdd8([\ufde0-\ufde9]+)\ufdd9")
_DIGITS = {ord("0") + n: 0xFDE0 + n for n in range(10)}  # noncharacters too, so that they count as no number
_PAGE_NUMBER = re.compile(r"\W*(page\W*)?\d{0,3}\W*(of\W*)?((?<!\d)\d{1,3}\W*)?", re.IGNORECASE)
_MARGINS = ("Header", "Footer", "Background")


class Draft:
    def __init__(self) -> None:
        self.parts: dict[str, str] = {}  # the edited parts of a package
        self.has_merged_cells = False
        self.warnings: list[str] = []
        self.notes: list[Section] = []
        self.passages: list[Passage] = []
        self.filled_cells: dict[int, int] = {}  # by sheet, where each of them must come out
        self._inserts: dict[str, str] = {}
        self._margins: set[str] = set()
        self._embedded: dict[bytes, str] = {}
        self._unread_objects = 0
        self._hidden: list[str] = []

    def insert(self, markdown: str) -> str:
        """A placeholder for Markdown that the library must leave as it is."""
        key = str(len(self._inserts)).translate(_DIGITS)
        self._inserts[key] = markdown
        return f"\ufdd8{key}\ufdd9"

    def embed(self, name: str, data: bytes) -> str:
        """A marker for a file whose text comes at the document's end."""
        name = self._embedded.setdefault(data, name or f"object {len(self._embedded) + 1}")
        return self.insert(f"[embedded file: {escape(name)}]")

    def unread_object(self) -> str:
        self._unread_objects += 1
        return self.insert(UNREAD_OBJECT)

    def leave_out(self, page: int, *, is_whole: bool = False) -> None:
        """A hidden sheet, or one with hidden rows or columns."""
        self._hidden.append(f"sheet {page}" if is_whole else f"rows or columns of sheet {page}")

    def link(self, text: str, target: str) -> str:
        return text if text.strip() == target else f"{LINK_START}{text}{self.link_end(target)}"

    def link_end(self, target: str) -> str:
        safe = re.sub(r"[\s()<>|\\]", lambda found: f"%{ord(found[0]) & 0xFF:02X}", target.strip())
        return self.insert(f"]({safe})")

    def note(self, label: str, text: str, page: int = 1) -> None:
        """Text that has no place in the flow, such as a comment. A bare page number in a margin is no content."""
        text = " ".join(text.replace(NOTHING, "").split())
        note = Section(page, f"> {escape(label)}: {escape(text)}")
        if label not in _MARGINS:
            self.notes += [note] * bool(text)
        elif not _PAGE_NUMBER.fullmatch(text) and note.markdown not in self._margins:
            self._margins.add(note.markdown)
            self.notes.append(note)

    def expect(self, text: str, place: str, page: int = 1) -> None:
        """Text that must come out."""
        if text.strip():
            self.passages.append(Passage(join_runs(_PLACEHOLDER.sub(" ", text)), place, page))

    def expect_cells(self, texts: list[str], numbers: int, page: int, *, is_merged: bool) -> None:
        """A number's format changes its digits, so numbers are only counted. Merged cells may each hold a copy."""
        for text in dict.fromkeys(texts) if is_merged else texts:
            self.expect(text, f"sheet {page}", page)
        if not is_merged:
            self.filled_cells[page] = numbers + sum(bool(text.strip()) and text.isprintable() for text in texts)

    def resolve(self, markdown: str) -> str:
        if self._inserts:
            markdown = "\n".join(map(self._fill, markdown.split("\n")))
        return unmark(markdown)

    def _fill(self, line: str) -> str:
        def inserted(found: re.Match[str]) -> str:
            markdown = self._inserts.get(found[1], "")
            if markdown.startswith("]("):
                return markdown
            if "\n" not in markdown:  # an equation may touch the words around it
                before, after = line[max(found.start() - 1, 0) : found.start()], line[found.end() : found.end() + 1]
                return " " * before.isalnum() + markdown + " " * after.isalnum()
            if line.startswith("|"):  # a cell can hold no blocks
                return re.sub(r"\n+", "<br>", re.sub(r"(?<!\\)\|", r"\\|", markdown.strip()))
            return markdown.strip() if found[0] == line else f"\n\n{markdown.strip()}\n\n"

        return _PLACEHOLDER.sub(inserted, line)

    def finish(self, document: Document) -> Document:
        document.sections = [Section(page, self.resolve(text)) for page, text in (*document.sections, *self.notes)]
        document.warnings += self.warnings
        if self._hidden:
            document.warnings.append(f"{HIDDEN_CELLS[:-1]}: {name_places(self._hidden)}.")
        document.embedded += [(name, data) for data, name in self._embedded.items()]
        document.warn_of_objects(self._unread_objects)
        restore_missing(document, self.passages)
        if unknown := sum(markdown.count(UNKNOWN) for _, markdown in document.sections):
            document.warnings.append(f"{unknown} of the file's characters are not known, and are shown as {UNKNOWN}.")
        return document


def drafted(prepare: Callable[[], Draft]) -> Draft:
    """An odd structure costs a file its marks, and not its text."""
    try:
        return prepare()
    except MALFORMED:
        draft = Draft()
        draft.warnings.append(UNMARKED)
        return draft
