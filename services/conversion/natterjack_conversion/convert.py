"""One file, from its bytes to the job's result. Readers are imported on first use: each brings a native library."""

import re
from collections.abc import Callable

from natterjack_contracts.conversion import Conversion
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.signatures import media_type_of
from natterjack_conversion.document import Document, Reading, damaged, empty, unsupported
from natterjack_conversion.facts import find_language, find_tables, find_title
from natterjack_conversion.protocol import Progress, Task
from natterjack_conversion.readers.entries import append_embedded

MAX_WARNINGS = 50
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
UNSUPPORTED = {
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x1f\x8b": "a gzip archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x7fELF": "a program",
    b"MZ\x90": "a program",
    b"SQLite format 3\0": "a database",
}
_LATE_PDF = re.compile(rb"%PDF-\d\.\d[\r\n]")  # readers allow a preamble, such as a mail gateway's
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufeff]")


def convert(task: Task, report: Callable[[Progress], None]) -> Conversion:
    request, limits = task.request, task.limits
    reading = Reading(task, read, report)
    document = reading.read(request.data)
    markdown = _CONTROL.sub("", document.markdown)
    if len(markdown) > limits.max_characters:
        raise Failure(Code.TOO_LARGE, f"The file's text is over the limit of {limits.max_characters:,} characters.")
    warnings = document.warnings or ([] if markdown else ["No text was found in the file."])
    if len(warnings) > MAX_WARNINGS:
        warnings[MAX_WARNINGS:] = [f"There are {len(warnings) - MAX_WARNINGS} more warnings."]
    return Conversion(
        markdown,
        document.pages,
        _CONTROL.sub("", find_title(document.title, markdown)),
        document.images,
        [_CONTROL.sub("", warning) for warning in warnings],
        find_tables(document) if request.find_tables else [],
        find_language(markdown) if request.find_language else None,
        _by_page(document) if request.by_page else {},
        reading.scans,
    )


def _by_page(document: Document) -> dict[int, str]:
    pages: dict[int, Document] = {}
    for section in document.sections:
        pages.setdefault(section.page, Document([])).sections.append(section)
    return {number: text for number, page in pages.items() if (text := _CONTROL.sub("", page.markdown))}


def read(data: bytes, reading: Reading) -> Document:
    """Raises nothing but a Failure, whose message quotes none of a library's."""
    try:
        return append_embedded(_read_by_signature(data, reading), reading)
    except Failure:
        raise
    except MemoryError:
        message = f"The file needs more than the limit of {reading.limits.memory_megabytes} MB of memory."
        raise Failure(Code.TOO_LARGE, message) from None
    except ImportError as error:
        raise Failure(Code.UNAVAILABLE, f"The conversion worker can't load its library {error.name}.") from None
    except BaseException as error:  # a panic in Rust is no Exception
        raise damaged() from error


def _read_by_signature(data: bytes, reading: Reading) -> Document:
    if not data:
        raise empty()
    if data.startswith((b"PK\3\4", b"PK\5\6", b"PK\7\x08")):
        from natterjack_conversion.readers.archive import read_zip

        return read_zip(data, reading)
    if data.startswith(COMPOUND_FILE):
        from natterjack_conversion.readers.compound import read_compound

        return read_compound(data, reading)
    media_type = media_type_of(data) or ""
    if media_type.startswith("image/"):
        from natterjack_conversion.readers.image import read_image

        return read_image(data, reading)
    if media_type.startswith("audio/"):
        raise unsupported("a recording, which is transcribed only when it is sent to a server as a file of its own")
    start = _LATE_PDF.search(data, 0, 1024)
    if media_type == "application/pdf" or (start and b"%%EOF" in data[-32:]):
        from natterjack_conversion.readers.pdfs.pdf import read_pdf

        return read_pdf(data[data.index(b"%PDF-") :], reading)
    for signature, what in UNSUPPORTED.items():
        if data.startswith(signature):
            raise unsupported(what)
    from natterjack_conversion.readers.text import read_text

    return read_text(data, reading, as_source=reading.as_source)
