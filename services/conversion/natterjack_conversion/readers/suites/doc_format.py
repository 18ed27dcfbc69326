"""Just enough of a Word 97 to 2003 file ([MS-DOC]) to find its text and formatting, and to swap characters."""

import struct
from bisect import bisect
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from natterjack_conversion.readers.compound_writer import compound_file
from natterjack_conversion.readers.suites.biff import word_at
from natterjack_conversion.readers.suites.ppt_records import SHAPE, Record, options_of, record_at, word_art

Settings = dict[int, bytes]  # operands by the code of their property

STORIES = ("body", "footnotes", "margins", "macros", "comments", "endnotes", "boxes", "margin boxes")
# Where the file's header points at each table.
STYLES, MARGINS, CHARACTER_PAGES, PARAGRAPH_PAGES, FONTS, PIECES = 0xA2, 0xF2, 0xFA, 0x102, 0x112, 0x1A2
COMMENTS, BOXES, DRAWINGS = 0xC2, 0x25A, 0x22A
FLOATING = (0x1DA, 0x1E2)  # the shapes of the body and of the margins
STYLE = 0x4600
FILL_KIND, FILL_COLOUR, WHITE = 0x180, 0x181, b"\xff\xff\xff\0"
_NARROW = 0x40000000
_NO_STYLE = 0xFFF


class Piece(NamedTuple):
    start: int  # in characters
    end: int
    offset: int  # in the stream
    width: int  # bytes for each character
    changes: int


class WordFile:
    def __init__(self, streams: dict[str, bytes]) -> None:
        self._main, self.data = streams["WordDocument"], streams.get("Data", b"")
        self._table_name = "1Table" if self._main[0x0B] & 2 else "0Table"
        self._table = streams[self._table_name]
        self._piece_changes, self._pieces = self._read_pieces()
        self.text = "".join(map(self._piece_text, self._pieces))  # one character for each UTF-16 unit
        ends = [0]
        for length in struct.unpack_from("<8I", self._main, 0x4C):
            ends.append(ends[-1] + length)
        self.stories = {name: range(*span) for name, span in zip(STORIES, pairwise(ends), strict=True)}
        self.fonts = list(self._read_fonts())
        self._styles = list(self._read_styles())

    def _located(self, pointer: int) -> bytes:
        offset, size = struct.unpack_from("<II", self._main, pointer)
        return self._table[offset : offset + size]

    def table_from(self, pointer: int) -> bytes:
        """For a table that goes on past its stated size."""
        offset, size = struct.unpack_from("<II", self._main, pointer)
        return self._table[offset:] if size else b""

    def has_backdrop(self) -> bool:
        """A page colour, or a shape that floats."""
        fills = (options_of(shape) for shape in self._shapes())
        return any(map(self._located, FLOATING)) or any(
            fill.get(FILL_COLOUR, WHITE) != WHITE or any(fill.get(FILL_KIND, b"")) for fill in fills
        )

    def positions(self, pointer: int, item_size: int = 0) -> list[int]:
        """Those that open a table of positions and items."""
        data = self._located(pointer)
        return list(struct.unpack_from(f"<{(len(data) + item_size) // (4 + item_size)}I", data)) if data else []

    def word_art(self) -> list[str]:
        """Text that is drawn as a shape, such as a watermark."""
        return list(dict.fromkeys(map(word_art, self._shapes())))

    def _shapes(self) -> Iterator[Record]:
        data, at = self._located(DRAWINGS), 0
        while at + 8 <= len(data):
            drawing = record_at(data, at)
            yield from drawing.all(SHAPE)
            at += 9 + len(drawing.body)  # a byte before each says which story it belongs to

    def _read_pieces(self) -> tuple[bytes, list[Piece]]:
        data, start = self._located(PIECES), 0
        while data[start] == 1:
            start += 3 + int.from_bytes(data[start + 1 : start + 3], "little")
        count = (int.from_bytes(data[start + 1 : start + 5], "little") - 4) // 12
        pieces = []
        for index, span in enumerate(pairwise(struct.unpack_from(f"<{count + 1}I", data, start + 5))):
            offset, changes = struct.unpack_from("<2xIH", data, start + 9 + 4 * count + 8 * index)
            place = ((offset ^ _NARROW) // 2, 1) if offset & _NARROW else (offset, 2)
            pieces.append(Piece(*span, *place, changes))
        if sum(abs(piece.end - piece.start) for piece in pieces) > len(self._main):
            raise ValueError("The pieces hold more than the file.")
        return data[:start], pieces

    def _piece_text(self, piece: Piece) -> str:
        length = piece.end - piece.start
        raw = self._main[piece.offset : piece.offset + length * piece.width]
        text = raw.decode("cp1252", "replace") if piece.width == 1 else "".join(map(chr, memoryview(raw).cast("H")))
        return text.ljust(length)

    def _read_fonts(self) -> Iterator[str]:
        data, position = self._located(FONTS), 4
        while position < len(data):
            entry = data[position : position + data[position] + 1]
            yield entry[40:].decode("utf-16-le", "replace").partition("\0")[0]
            position += len(entry)

    def _read_styles(self) -> Iterator[tuple[int, Settings]]:
        """Each style's parent, and its own settings."""
        data = self._located(STYLES)
        header_size, count, base_size = struct.unpack_from("<3H", data) if data else (0, 0, 0)
        position = 2 + header_size
        for _ in range(count):
            style = _counted(data, position)
            position += 2 + len(style)
            word = word_at(style, 2)
            at = base_size + 4 + 2 * word_at(style, base_size)  # past its name
            own = {}
            if word & 15 == 1:  # a paragraph style has its paragraph's settings first
                own = _settings(_counted(style, at)[2:])
                at += 2 + (word_at(style, at) + 1) // 2 * 2
            yield (word >> 4, own | _settings(_counted(style, at))) if word & 15 in (1, 2) else (_NO_STYLE, {})

    def style(self, index: int) -> Settings:
        settings: Settings = {}
        for _ in range(20):  # parents may form a circle
            if index < len(self._styles):
                index, own = self._styles[index]
                settings = own | settings
        return settings

    def runs(self, pages: int) -> list[tuple[int, int, Settings]]:
        """The spans of text that are formatted alike, as characters or as paragraphs."""
        spans = sorted(self._formatted_spans(pages), key=lambda span: span[0])
        starts = [span[0] for span in spans]
        runs = []
        for piece in self._pieces:
            last = piece.offset + (piece.end - piece.start) * piece.width
            for start, end, settings in spans[max(bisect(starts, piece.offset) - 1, 0) : bisect(starts, last - 1)]:
                low, high = (
                    piece.start + (n - piece.offset) // piece.width for n in (max(start, piece.offset), min(end, last))
                )
                runs += [(low, high, settings)] * (low < high)
        return runs

    def _formatted_spans(self, pages: int) -> Iterator[tuple[int, int, Settings]]:
        data = self._located(pages)
        count = max(len(data) - 4, 0) // 8
        for number in set(struct.unpack_from(f"<{count}I", data, 4 * count + 4) if count else ()):
            page = self._main[(offset := 512 * (number & 0x3FFFFF)) : offset + 512]
            size = page[511]
            for index, (start, end) in enumerate(pairwise(struct.unpack_from(f"<{size + 1}I", page))):
                at = 2 * page[4 * size + 4 + index * (1 if pages == CHARACTER_PAGES else 13)]
                if not at:
                    yield start, end, {}
                elif pages == CHARACTER_PAGES:
                    yield start, end, _settings(page[at + 1 : at + 1 + page[at]])
                else:
                    raw = page[at + 1 : at + 2 * page[at]] if page[at] else page[at + 2 : at + 2 + 2 * page[at + 1]]
                    yield start, end, {STYLE: raw[:2]} | _settings(raw[2:])

    def with_text(self, swaps: dict[int, str]) -> bytes:
        """A whole file in which each text stands in for as many characters, from its position on.

        The new text goes to the end of the stream and the table of pieces points there, so no position moves.
        """
        main, pieces, places = bytearray(self._main), [], sorted(swaps)
        for piece in self._pieces:
            cuts = {piece.start, piece.end}
            for place in places[max(bisect(places, piece.start) - 1, 0) : bisect(places, piece.end)]:
                cuts |= {cut for cut in (place, place + len(swaps[place])) if piece.start < cut < piece.end}
            for start, end in pairwise(sorted(cuts)):
                place = places[max(bisect(places, start) - 1, 0)]
                if place <= start and (text := swaps[place][start - place : end - place]):
                    pieces.append(struct.pack("<I2xIH", start, len(main), 0))
                    main += text.encode("utf-16-le", "surrogatepass")
                else:
                    offset = piece.offset + (start - piece.start) * piece.width
                    offset = offset if piece.width == 2 else 2 * offset | _NARROW
                    pieces.append(struct.pack("<I2xIH", start, offset, piece.changes))
        listed = b"".join([*(p[:4] for p in pieces), struct.pack("<I", self._pieces[-1].end), *(p[4:] for p in pieces)])
        located = self._piece_changes + struct.pack("<BI", 2, len(listed)) + listed
        struct.pack_into("<II", main, PIECES, len(self._table), len(located))
        return compound_file({"WordDocument": bytes(main), self._table_name: self._table + located, "Data": self.data})


def _counted(data: bytes, at: int) -> bytes:
    return data[at + 2 : at + 2 + word_at(data, at)]


def _settings(data: bytes) -> Settings:
    settings, at = {}, 0
    while at + 2 < len(data):
        code = word_at(data, at)
        size = (1, 1, 2, 4, 2, 2, 1 + data[at + 2], 3)[code >> 13]  # its top bits give its operand's size
        if code == 0xD608:  # a table's cells
            size = 1 + word_at(data, at + 2)
        settings[code] = data[at + 2 : at + 2 + size]
        at += 2 + size
    return settings
