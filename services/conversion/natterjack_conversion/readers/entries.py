"""The files inside an archive or an e-mail."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.file_names import is_named_as_code
from natterjack_conversion.document import Document, OverBudget, Reading, Section
from natterjack_conversion.markdown import escape


class Entry(NamedTuple):
    name: str
    read: Callable[[], Document]


def append_entries(document: Document, entries: Sequence[Entry], reading: Reading, label: str) -> list[Failure]:
    """Each goes under a heading. One that can't be read becomes a warning, and its failure is returned."""
    if entries and reading.depth == reading.limits.max_nesting:
        raise OverBudget(f"The file's archives are nested deeper than the limit of {reading.depth} levels.")
    failures = []
    for done, entry in enumerate(entries):
        name = " ".join(entry.name.split())[:300]
        try:
            inner = _read_entry(entry, reading, done, len(entries))
        except OverBudget:
            raise
        except Failure as failure:
            failures.append(failure)
            document.warnings.append(f"{name} was skipped. {failure}")
            continue
        first = document.pages
        document.sections.append(Section(first + 1, f"## {label}: {escape(name)}"))
        document.sections += [Section(first + page, markdown) for page, markdown in inner.sections]
        document.warnings += [f"{name}: {warning}" for warning in inner.warnings]
        document.pages += inner.pages
        document.images += inner.images
    return failures


def append_embedded(document: Document, reading: Reading) -> Document:
    """The files that are shown inside this one. They add no pages."""
    entries = [Entry(name, partial(reading.read, data)) for name, data in document.embedded]
    if reading.depth >= reading.limits.max_nesting:
        document.warnings += [f"{entry.name} was skipped. It is nested too deeply." for entry in entries]
    elif entries:
        append_entries(inner := Document([]), entries, reading, "Embedded file")
        document.sections.append(Section(document.pages, inner.markdown))
        document.warnings += inner.warnings
    document.embedded = []
    return document


def _read_entry(entry: Entry, reading: Reading, done: int, total: int) -> Document:
    reading.entries_begun += 1
    if reason := reading.fatal_entries.get(reading.entries_begun):
        raise Failure(Code.UNREADABLE, reason)
    outer, reading.entry = reading.entry, reading.entries_begun
    as_source, reading.as_source = reading.as_source, is_named_as_code(entry.name)
    reading.depth += 1
    reading.progress(done, total)
    try:
        return entry.read()
    finally:
        reading.as_source = as_source
        reading.depth -= 1
        reading.entry = outer
        reading.progress(done + 1, total)
