"""What every reader is given, and what it gives back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from natterjack_contracts.errors import Code, Failure
from natterjack_conversion.protocol import Progress, Task

UNREAD_OBJECT = "[embedded object]"


class Section(NamedTuple):
    page: int
    markdown: str


@dataclass
class Document:
    sections: list[Section]
    pages: int = 1
    title: str = ""
    images: int = 0
    warnings: list[str] = field(default_factory=list)
    # Each page's bare text, to place the tables of a format whose Markdown comes in one piece.
    page_texts: list[str] = field(default_factory=list)
    embedded: list[tuple[str, bytes]] = field(default_factory=list)  # files inside it that are still to be read

    @classmethod
    def of(cls, markdown: str, title: str = "") -> "Document":
        return cls([Section(1, markdown)], title=title)

    def warn_of_objects(self, count: int) -> None:
        if count:
            self.warnings.append(f'{count} of the embedded objects can\'t be read, and are marked "{UNREAD_OBJECT}".')

    @property
    def markdown(self) -> str:
        return "\n\n".join(text.strip("\n").rstrip() for _, text in self.sections if text.strip())


class OverBudget(Failure):
    """A limit on the whole job, which refuses it even when one entry of an archive passed it."""

    def __init__(self, message: str) -> None:
        super().__init__(Code.TOO_LARGE, message)


class Reading:
    """One job's limits, and what the file and those inside it have used of them."""

    def __init__(
        self, task: Task, read: Callable[[bytes, "Reading"], Document], report: Callable[[Progress], None]
    ) -> None:
        self.limits = task.limits
        self.as_source = task.request.as_source
        self.fatal_entries = task.fatal_entries
        self.depth = 0
        self.entry = 0
        self.entries_begun = 0
        self._read = read
        self._report = report
        self._entries = self._unpacked = self.scans = 0

    def read(self, data: bytes) -> Document:
        """A file of any kind."""
        return self._read(data, self)

    def progress(self, done: int, total: int) -> None:
        self._report(Progress(done, total, self.entry))

    def unpack(self, size: int, entries: int = 0) -> None:
        self._unpacked += size
        self._entries += entries
        if self._entries > self.limits.max_entries:
            raise OverBudget(f"The file holds more than the limit of {self.limits.max_entries:,} entries.")
        if self._unpacked > self.limits.unpacked_megabytes << 20:
            raise OverBudget(f"The file's unpacked size is over the limit of {self.limits.unpacked_megabytes} MB.")

    def scan(self, pages: int) -> None:
        if self.scans + pages > self.limits.max_ocr_pages:
            raise Failure(Code.TOO_LARGE, f"The file needs OCR on over {self.limits.max_ocr_pages} pages, the limit.")
        self.scans += pages


def damaged(kind: str = "file") -> Failure:
    return Failure(Code.UNREADABLE, f"The {kind} is truncated or corrupt, and can't be read.")


def locked(kind: str = "file") -> Failure:
    return Failure(Code.UNREADABLE, f"The {kind} is encrypted or password-protected. Send a copy with no password.")


def empty(kind: str = "file") -> Failure:
    return Failure(Code.UNREADABLE, f"The {kind} is empty.")


def unsupported(what: str) -> Failure:
    return Failure(Code.UNSUPPORTED_TYPE, f"Unsupported file type: {what}.")


def name_pages(numbers: Iterable[int]) -> str:
    listed = list(map(str, numbers))
    return f"page{'s' * (len(listed) > 1)} {name_places(listed)}"


def name_places(places: Iterable[str]) -> str:
    listed = list(dict.fromkeys(places))
    return ", ".join(listed[:10]) + (f" and {len(listed) - 10} more" if len(listed) > 10 else "")
