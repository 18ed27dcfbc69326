"""Just enough of an XLS workbook's records ([MS-XLS]) to name its sheets and change its formats and cells."""

import struct
from collections.abc import Iterator
from itertools import accumulate, pairwise

from natterjack_conversion.document import locked
from natterjack_conversion.readers.compound_writer import compound_file

END, DATE_1904, PASSWORD, COLUMNS, SHEET, STYLE, ROW, FORMAT = 0x0A, 0x22, 0x2F, 0x7D, 0x85, 0xE0, 0x208, 0x41E
_HEADER = struct.Struct("<HH")
BEGIN = 0x809
Record = tuple[int, bytes]


class Workbook:
    def __init__(self, stream: bytes) -> None:
        self.globals: list[Record] = []
        self.sheets: list[str] = []
        self.formats: dict[int, str] = {}
        self.used_formats: set[int] = set()
        self.from_1904 = False
        self.hidden_sheets: set[int] = set()  # they count from 1
        for kind, body in _substream(stream):
            self.globals.append((kind, body))
            self._note(kind, body)
        starts = [int.from_bytes(body[:4], "little") for kind, body in self.globals if kind == SHEET]
        ends = dict(pairwise([*sorted(set(starts)), len(stream)]))
        self.sheet_records = [list(_substream(stream[start : ends.pop(start, start)])) for start in starts]
        self.partly_hidden_sheets = {
            number
            for number, records in enumerate(self.sheet_records, 1)
            if any((kind == ROW and body[12] & 0x20) or (kind == COLUMNS and body[8] & 1) for kind, body in records)
        }
        self.has_hidden = bool(self.hidden_sheets or self.partly_hidden_sheets)

    def _note(self, kind: int, body: bytes) -> None:
        if kind == PASSWORD:
            raise locked()
        if kind == SHEET:
            self.sheets.append(flagged_text(body[7:]))
            if body[4] & 3:
                self.hidden_sheets.add(len(self.sheets))
        elif kind == FORMAT:
            self.formats[int.from_bytes(body[:2], "little")] = flagged_text(body[4:])
        elif kind == STYLE:
            self.used_formats.add(int.from_bytes(body[2:4], "little"))
        elif kind == DATE_1904:
            self.from_1904 = body[0] == 1

    def with_formats(self, changed: dict[int, str]) -> bytes:
        """A whole XLS file."""
        records = [record for record in self.globals if record[0] != FORMAT]
        first_style = next((index for index, (kind, _) in enumerate(records) if kind == STYLE), 1)
        records[first_style:first_style] = [
            (FORMAT, struct.pack("<HHB", number, len(code), 1) + code.encode("utf-16-le"))
            for number, code in (self.formats | changed).items()
        ]
        sheets = [_joined(sheet) for sheet in self.sheet_records]
        starts = accumulate(map(len, sheets), initial=len(_joined(records)))
        records = [
            (kind, struct.pack("<I", next(starts)) + body[4:] if kind == SHEET else body) for kind, body in records
        ]
        return compound_file({"Workbook": b"".join([_joined(records), *sheets])})


def _joined(records: list[Record]) -> bytes:
    return b"".join(_HEADER.pack(kind, len(body)) + body for kind, body in records)


def records_of(stream: bytes) -> Iterator[Record]:
    position = 0
    while position + 4 <= len(stream):
        kind, size = _HEADER.unpack_from(stream, position)
        position += 4 + size
        yield kind, stream[position - size : position]


def _substream(stream: bytes) -> Iterator[Record]:
    """The workbook's own records, or a sheet's with the charts inside it."""
    depth = 0
    for kind, body in records_of(stream):
        yield kind, body
        depth += (kind == BEGIN) - (kind == END)
        if kind == END and depth <= 0:
            return


def word_at(data: bytes, at: int = 0) -> int:
    return int.from_bytes(data[at : at + 2], "little")


def flagged_text(data: bytes, length: int = 0xFFFF) -> str:
    """Text after a byte that says how wide its characters are."""
    if data[:1] and data[0] & 1:
        return data[1 : 1 + 2 * length].decode("utf-16-le", "replace")
    return data[1 : 1 + length].decode("latin-1")
