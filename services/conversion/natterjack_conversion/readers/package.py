"""The parts of a zipped office file. Their XML is only searched here; the libraries parse it."""

import html
import io
import re
from zipfile import ZipFile

from natterjack_conversion.encoding import decode

_TAG = re.compile(r"<[^<>]*>")


def part(archive: ZipFile, name: str) -> str:
    """Empty when it is missing."""
    return decode(archive.read(name)) if name in archive.NameToInfo else ""


def names(archive: ZipFile, pattern: str) -> list[str]:
    return [name for name in archive.namelist() if re.fullmatch(pattern, name)]


def bare_text(xml: str) -> str:
    return html.unescape(_TAG.sub("", xml))


def attribute(tag: str, name: str) -> str:
    found = re.search(rf"""\s{name}=(["'])(.*?)\1""", tag, re.DOTALL)
    return html.unescape(found[2]) if found else ""


def declared_title(archive: ZipFile) -> str:
    for name in names(archive, r"docProps/core\.xml|meta\.xml|.*\.opf"):
        if title := re.search(r"<dc:title\b[^<>]*>([^<]+)", part(archive, name)):
            return html.unescape(title[1])
    return ""


def repack(archive: ZipFile, changed: dict[str, str]) -> bytes:
    packed = io.BytesIO()
    with ZipFile(packed, "w") as copy:
        for name in archive.NameToInfo:
            copy.writestr(name, changed.get(name) or archive.read(name))
    return packed.getvalue()
