"""ZIP files: archives, and the office formats that are packed as one."""

import io
import re
from functools import partial
from zipfile import BadZipFile, ZipFile, ZipInfo

from natterjack_contracts.errors import Failure
from natterjack_conversion.document import Document, Reading, damaged, empty, locked, unsupported
from natterjack_conversion.encoding import decode
from natterjack_conversion.readers.entries import Entry, append_entries

ENCRYPTED, UTF8_NAME = 0x1, 0x800
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$|Thumbs\.db$|desktop\.ini$|\._|~\$)")
_PACKAGE_PARTS = {"[Content_Types].xml", "mimetype", "META-INF/container.xml", "META-INF/manifest.xml"}


def read_zip(data: bytes, reading: Reading) -> Document:
    try:
        archive = ZipFile(io.BytesIO(data))
    except BadZipFile:
        raise damaged() from None
    files = [info for info in archive.infolist() if not info.is_dir()]
    # zipfile stops at an entry's declared size, so a false one gains nothing.
    reading.unpack(sum(info.file_size for info in files))
    if _PACKAGE_PARTS.intersection(archive.namelist()):
        from natterjack_conversion.readers.suites.office import read_package

        if document := read_package(data, archive, reading):
            return document
    files = [info for info in files if not _LITTER.search(info.filename)]
    if not files:
        raise empty("archive")
    reading.unpack(0, entries=len(files))
    document = Document([], pages=0)
    entries = [Entry(_name(info), partial(_read_entry, archive, info, reading)) for info in files]
    failures = append_entries(document, entries, reading, "File")
    if len(failures) == len(entries):
        failures[0].problem.message = f"No file in the archive can be read. {document.warnings[0]}"
        raise Failure.of(failures[0].problem)
    return document


def _name(info: ZipInfo) -> str:
    if info.flag_bits & UTF8_NAME or not (raw := info.filename.encode("cp437", "ignore")):
        return info.filename
    return decode(raw)  # in the code page of whoever packed it


def _read_entry(archive: ZipFile, info: ZipInfo, reading: Reading) -> Document:
    if info.flag_bits & ENCRYPTED:
        raise locked()
    try:
        with archive.open(info) as entry:
            data = entry.read(info.file_size + 1)
    except NotImplementedError:
        raise unsupported("a compression method that is not deflate, bzip2 or LZMA") from None
    except Exception:  # each compression method has its own
        raise damaged() from None
    return reading.read(data)
