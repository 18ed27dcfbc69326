"""Writes a compound file ([MS-CFB], version 4), to hand edited streams to a library."""

import struct

_SECTOR = 4096
_FAT_SECTOR, _CHAIN_END, _FREE = 0xFFFFFFFD, 0xFFFFFFFE, 0xFFFFFFFF


def compound_file(streams: dict[str, bytes]) -> bytes:
    """A header, the streams, a directory, and the table that chains their sectors.

    Each stream is padded to whole sectors, so that none is small enough to need the mini stream.
    """
    body, chains = bytearray(), list[int]()
    directory = _entry("Root Entry", 5, _FREE, 1, _CHAIN_END, 0)
    for index, name in enumerate(sorted(streams, key=lambda name: (len(name), name.upper())), 1):
        start, count = len(chains), max(-(-len(streams[name]) // _SECTOR), 1)
        body += streams[name].ljust(count * _SECTOR, b"\0")
        chains += [*range(start + 1, start + count), _CHAIN_END]
        directory += _entry(name, 2, index + 1 if index < len(streams) else _FREE, _FREE, start, count * _SECTOR)
    sectors = len(chains)
    table_sectors = sectors // (_SECTOR // 4 - 1) + 2
    chains += [_CHAIN_END, *[_FAT_SECTOR] * table_sectors]
    places = range(sectors + 1, sectors + 1 + table_sectors)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H6x", 0x3E, 4, 0xFFFE, 12, 6)
    header += struct.pack("<9I", 1, table_sectors, sectors, 0, _SECTOR, _CHAIN_END, 0, _CHAIN_END, 0)
    header += struct.pack(f"<{table_sectors}I", *places).ljust(109 * 4, b"\xff")
    table = struct.pack(f"<{len(chains)}I", *chains).ljust(table_sectors * _SECTOR, b"\xff")
    return header.ljust(_SECTOR, b"\0") + body + directory.ljust(_SECTOR, b"\0") + table


def _entry(name: str, kind: int, sibling: int, child: int, start: int, size: int) -> bytes:
    label = f"{name}\0".encode("utf-16-le")
    return struct.pack("<64sHBB3I36xIQ", label, len(label), kind, 1, _FREE, sibling, child, start, size)
