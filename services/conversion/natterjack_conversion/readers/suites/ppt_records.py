"""The tree of records that a PPT file's main stream is. A DOC's drawings are made of the same records."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

_HEADER = struct.Struct("<HHI")
_CONTAINER = 0xF
_TAG_DATA = 5003  # holds the records of later versions, though it is marked as no container
SHAPE, OPTIONS, MORE_OPTIONS = 0xF004, 0xF00B, 0xF122
WORD_ART = 0xC0


class Record(NamedTuple):
    kind: int
    instance: int
    is_container: bool
    body: bytes

    def children(self) -> Iterator["Record"]:
        position = 0
        while self.is_container and position + _HEADER.size <= len(self.body):
            yield (child := record_at(self.body, position))
            position += _HEADER.size + len(child.body)

    def all(self, kind: int) -> Iterator["Record"]:
        """The outermost of that kind."""
        for child in self.children():
            if child.kind == kind:
                yield child
            else:
                yield from child.all(kind)


def record_at(data: bytes, position: int) -> Record:
    flags, kind, size = _HEADER.unpack_from(data, position)
    start = position + _HEADER.size
    return Record(kind, flags >> 4, flags & 0xF == _CONTAINER or kind == _TAG_DATA, data[start : start + size])


def options_of(shape: Record) -> dict[int, bytes]:
    """A value too long for its entry follows the entries."""
    options = {}
    for record in (child for child in shape.children() if child.kind in (OPTIONS, MORE_OPTIONS)):
        extra = 6 * record.instance
        for key, value in struct.iter_unpack("<HI", record.body[:extra]):
            options[key & 0x3FFF] = (
                record.body[extra : (extra := extra + value)] if key & 0x8000 else struct.pack("<I", value)
            )
    return options


def word_art(shape: Record) -> str:
    return options_of(shape).get(WORD_ART, b"").decode("utf-16-le", "replace").strip("\0")
