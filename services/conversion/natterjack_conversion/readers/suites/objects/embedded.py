"""What stands in an embedded object's place. Every format keeps such an object as a storage of a compound file."""

import io
import struct
from contextlib import suppress
from typing import Any, NamedTuple
from zipfile import BadZipFile, ZipFile

from olefile import MAGIC, OleFileIO

from natterjack_conversion.draft import MALFORMED, Draft
from natterjack_conversion.markdown import escape
from natterjack_conversion.readers.compound_writer import compound_file
from natterjack_conversion.readers.mathml import math_text
from natterjack_conversion.readers.package import links
from natterjack_conversion.readers.suites.charts import graph_markdown, open_chart_markdown
from natterjack_conversion.readers.suites.objects.controls import described_control, saved_control
from natterjack_conversion.readers.suites.objects.equations import equation_text
from natterjack_conversion.readers.trees import children, find, get, name_of, parse, tree

OBJECT_LINKS = ("package", "oleObject", "control")
OFFICE_STREAMS = ("WordDocument", "0Table", "1Table", "Data", "PowerPoint Document", "Current User", "Workbook", "Book")
MOST_PART_BYTES = 10 << 20  # of a chart or a formula
_GRAPH = "00020803"  # the class of Microsoft Graph's charts
_UNREADABLE = (*MALFORMED, OSError, BadZipFile)


class Storage(NamedTuple):
    class_id: str
    streams: dict[str, bytes]


def storage_at(container: OleFileIO, *path: str) -> Storage:
    """Empty when it is missing."""
    entry: Any = container.root
    for name in path:
        if (entry := entry.kids_dict.get(name.lower())) is None:
            return Storage("", {})
    streams = [kid.name for kid in entry.kids if not kid.kids and kid.size]
    return Storage(entry.clsid, {name: container.openstream([*path, name]).read() for name in streams})


def show_storage(storage: Storage, draft: Draft, name: str = "") -> str:
    """A control's state, an equation or a chart, or else a marker. A whole file is kept for the document's end."""
    with suppress(*_UNREADABLE):
        if (text := _content(storage, draft, name)) is not None:
            return text
    return draft.unread_object()


def show_file(data: bytes, draft: Draft, name: str = "", class_id: str = "") -> str:
    with suppress(*_UNREADABLE):
        storage = storage_at(OleFileIO(io.BytesIO(data))) if data.startswith(MAGIC) else Storage("", {"Package": data})
        return show_storage(storage._replace(class_id=class_id or storage.class_id), draft, name)
    return draft.unread_object()


def show_stream(data: bytes, draft: Draft) -> str:
    """A control that is saved as its class and then its properties."""
    class_id = data[:4][::-1].hex()
    return show_storage(Storage(class_id, {"contents": data[16:]}), draft)


def show_part(archive: ZipFile, name: str, draft: Draft) -> str:
    """An object in a zipped Office file."""
    if name not in archive.NameToInfo:  # a link to another file
        return draft.unread_object()
    if not name.endswith(".xml"):
        return show_file(archive.read(name), draft, name.rpartition("/")[2])
    control = tree(archive, name)
    if name_of(control) != "ocx":
        return ""
    class_id = get(control, "classid")
    for link in links(archive, name).values():
        if link.target in archive.NameToInfo:
            data = archive.read(link.target)
            return show_file(data, draft, "", class_id) if data.startswith(MAGIC) else show_stream(data, draft)
    properties = {get(each, "name"): get(each, "value") for each in children(control, "ocxPr")}
    text = described_control(class_id, properties)
    return draft.unread_object() if text is None else _printable(text)


def _content(storage: Storage, draft: Draft, name: str) -> str | None:
    class_id, streams = storage
    if "Equation Native" in streams:
        return draft.insert(escape(equation_text(streams["Equation Native"])))
    if (text := saved_control(class_id, streams.get("contents", b""))) is not None:
        return _printable(text)
    if class_id.startswith(_GRAPH):
        return draft.insert(graph_markdown(streams["Workbook"]))
    if streams.keys() & {"WordDocument", "PowerPoint Document", "Workbook", "Book"}:
        return draft.embed(name, compound_file({key: streams[key] for key in OFFICE_STREAMS if key in streams}))
    if packed := streams.get("\1Ole10Native"):
        name, data = _packaged(packed)
    else:
        data = streams.get("Package") or streams.get("package_stream") or streams.get("CONTENTS", b"")
    if b"application/vnd.oasis.opendocument." in data[:100] and (markdown := _chart_or_formula(data)):
        return draft.insert(markdown)
    return draft.embed(name, data) if packed or data.startswith((b"PK\3\4", b"%PDF-")) else None


def _chart_or_formula(data: bytes) -> str:
    with ZipFile(io.BytesIO(data)).open("content.xml") as part:
        content = parse(part.read(MOST_PART_BYTES).decode(errors="replace"))
    if name_of(content) == "math":
        return escape(math_text(content))
    return "" if (chart := find(content, "body", "chart")) is None else open_chart_markdown(chart)


def _packaged(data: bytes) -> tuple[str, bytes]:
    """The name and the bytes of a file that is shown as an icon."""
    name, _, rest = data[6:].split(b"\0", 2)
    is_embedded, path_size = struct.unpack_from("<2xHI", rest)
    if data[4:6] != b"\2\0" or is_embedded != 3:
        raise ValueError("The object holds no file.")
    start = 12 + path_size
    size = int.from_bytes(rest[start - 4 : start], "little")
    return name.decode("cp1252", "replace"), rest[start : start + size]


def _printable(text: str) -> str:
    """XML can hold no control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
