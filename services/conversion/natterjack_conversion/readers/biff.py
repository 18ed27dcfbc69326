"""Just enough of an XLS workbook's records ([MS-XLS]) to name its sheets and change its number formats."""

import struct
from collections.abc import Iterator

from natterjack_conversion.document import locked

END, DATE_1904, PASSWORD, COLUMNS, SHEET, STYLE, ROW, FORMAT = 0x0A, 0x22, 0x2F, 0x7D, 0x85, 0xE0, 0x208, 0x41E
_HEADER = struct.Struct("<HH")
_SECTOR = 4096
_FAT_SECTOR, _CHAIN_END, _FREE = 0xFFFFFFFD, 0xFFFFFFFE, 0xFFFFFFFF


class Workbook:
    def __init__(self, stream: bytes) -> None:
        self._stream = stream
        self._globals: list[tuple[int, bytes]] = []
        self.sheets: list[str] = []
        self.formats: dict[int, str] = {}
        self.used_formats: set[int] = set()
        self.from_1904 = self.has_hidden = False
        records = _records(stream)
        for kind, body in records:
            self._globals.append((kind, body))
            if kind == END:
                break
            self._note(kind, body)
        self.has_hidden |= any(
            (kind == ROW and body[12] & 0x20) or (kind == COLUMNS and body[8] & 1) for kind, body in records
        )

    def _note(self, kind: int, body: bytes) -> None:
        if kind == PASSWORD:
            raise locked()
        if kind == SHEET:
            self.sheets.append(_text(body[7:]))
            self.has_hidden |= bool(body[4] & 3)
        elif kind == FORMAT:
            self.formats[int.from_bytes(body[:2], "little")] = _text(body[4:])
        elif kind == STYLE:
            self.used_formats.add(int.from_bytes(body[2:4], "little"))
        elif kind == DATE_1904:
            self.from_1904 = body[0] == 1

    def with_formats(self, changed: dict[int, str]) -> bytes:
        """A whole XLS file."""
        records = [record for record in self._globals if record[0] != FORMAT]
        first_style = next(index for index, (kind, _) in enumerate(records) if kind == STYLE)
        records[first_style:first_style] = [
            (FORMAT, struct.pack("<HHB", number, len(code), 1) + code.encode("utf-16-le"))
            for number, code in (self.formats | changed).items()
        ]
        old_size, new_size = (sum(4 + len(body) for _, body in each) for each in (self._globals, records))
        stream = bytearray()
        for kind, body in records:
            if kind == SHEET:  # it says where the sheet starts
                body = struct.pack("<I", int.from_bytes(body[:4], "little") + new_size - old_size) + body[4:]
            stream += _HEADER.pack(kind, len(body)) + body
        return _compound_file(bytes(stream) + self._stream[old_size:])


def _records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position + 4 <= len(stream):
        kind, size = _HEADER.unpack_from(stream, position)
        position += 4 + size
        yield kind, stream[position - size : position]


def _text(flagged: bytes) -> str:
    return flagged[1:].decode("utf-16-le" if flagged[0] & 1 else "latin-1", "replace")


def _compound_file(workbook: bytes) -> bytes:
    """[MS-CFB], version 4: a header, the one stream, a directory, and the table that chains their sectors."""
    sectors = -(-len(workbook) // _SECTOR)
    table_sectors = sectors // (_SECTOR // 4 - 1) + 2
    chains = [*range(1, sectors), _CHAIN_END, _CHAIN_END, *[_FAT_SECTOR] * table_sectors]
    places = range(sectors + 1, sectors + 1 + table_sectors)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H6x", 0x3E, 4, 0xFFFE, 12, 6)
    header += struct.pack("<9I", 1, table_sectors, sectors, 0, _SECTOR, _CHAIN_END, 0, _CHAIN_END, 0)
    header += struct.pack(f"<{table_sectors}I", *places).ljust(109 * 4, b"\xff")

    def entry(name: str, kind: int, child: int, start: int, size: int) -> bytes:
        label = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3I36xIQ", label, len(label), kind, 1, _FREE, _FREE, child, start, size)

    directory = entry("Root Entry", 5, 1, _CHAIN_END, 0) + entry("Workbook", 2, _FREE, 0, sectors * _SECTOR)
    table = struct.pack(f"<{len(chains)}I", *chains).ljust(table_sectors * _SECTOR, b"\xff")
    body = workbook.ljust(sectors * _SECTOR, b"\0")
    return header.ljust(_SECTOR, b"\0") + body + directory.ljust(_SECTOR, b"\0") + table
