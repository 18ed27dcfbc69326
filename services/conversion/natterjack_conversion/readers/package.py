"""The parts of a zipped office file."""

import html
import io
import posixpath
import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote
from zipfile import ZipFile

from natterjack_conversion.encoding import decode

_TAG = re.compile(r"<[^<>]*>")


class Link(NamedTuple):
    kind: str  # the last word of the relationship's type
    target: str  # a part's name, or an outside address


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


def links(archive: ZipFile, name: str) -> dict[str, Link]:
    """A part's relationships, by id."""
    folder, file = posixpath.split(name)
    found = {}
    for tag in re.findall(r"<(?:\w+:)?Relationship\s[^<>]*>", part(archive, f"{folder}/_rels/{file}.rels")):
        target = attribute(tag, "Target")
        if attribute(tag, "TargetMode") != "External":
            target = posixpath.normpath(posixpath.join(folder, unquote(target))).lstrip("/")
        found[attribute(tag, "Id")] = Link(attribute(tag, "Type").rpartition("/")[2], target)
    return found


def linked(archive: ZipFile, name: str, *kinds: str) -> list[str]:
    return [target for kind, target in links(archive, name).values() if kind in kinds and target in archive.NameToInfo]


def declared_title(archive: ZipFile) -> str:
    for name in names(archive, r"docProps/core\.xml|meta\.xml|.*\.opf"):
        if title := re.search(r"<dc:title\b[^<>]*>([^<]+)", part(archive, name)):
            return html.unescape(title[1])
    return ""


def repack(archive: ZipFile, changed: dict[str, str]) -> bytes:
    return pack({name: changed.get(name) or archive.read(name) for name in archive.NameToInfo})


def pack(parts: Mapping[str, str | bytes]) -> bytes:
    packed = io.BytesIO()
    with ZipFile(packed, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return packed.getvalue()
