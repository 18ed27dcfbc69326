"""The tree of records that a PPT file's main stream is."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

_HEADER = struct.Struct("<HHI")
_CONTAINER = 0xF
_TAG_DATA = 5003  # holds the records of later versions, though it is marked as no container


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
