"""Text in a Windows drawing (EMF or WMF), which is how a chart or a table is pasted "as a picture"."""

import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from natterjack_conversion.completeness import tokens
from natterjack_conversion.document import Document, name_places
from natterjack_conversion.encoding import decode

EMF_TEXT, WMF_TEXT, WMF_PLACED_TEXT, GLYPH_NUMBERS = 84, 0x521, 0xA32, 0x10
LEAST_LETTERS, MOST_QUOTED = 4, 40
MOST_DRAWINGS, MOST_BYTES = 200, 2 << 20  # that are looked at in an old Office file, and of each
# A record's header, one or two ids, the drawing's sizes, and the start of its packed bytes.
_PACKED = re.compile(rb"(?:[\x40\x50]\x3d\x1a|[\x60\x70]\x21\x1b)\xf0.{52}(?:.{16})??\0\xfe(?=\x78)", re.DOTALL)
_PLACEABLE = b"\xd7\xcd\xc6\x9a"


def warn_of_drawn_text(document: Document, pictures: Iterable[bytes]) -> None:
    """The texts are scattered, so they are not put in. An embedded object's picture repeats what was read of it."""
    drawings = [texts for picture in pictures if (texts := _texts(picture))]
    known = set(tokens(document.markdown)) if drawings else set()
    quotes = []
    for texts in drawings:
        unread = (
            t for t in texts if any(len(w) >= LEAST_LETTERS and w.isalpha() and w not in known for w in tokens(t))
        )
        if text := next(unread, None):
            quotes.append(f'"{" ".join(text.split())[:MOST_QUOTED]}"')
    if quotes and not document.embedded:
        document.warnings.append(f"The text in some drawings was left out. They say, in part: {name_places(quotes)}.")


def packed_drawings(stream: bytes) -> Iterator[bytes]:
    """Those in a stream of a DOC or PPT."""
    for found in islice(_PACKED.finditer(stream), MOST_DRAWINGS):
        with suppress(zlib.error):
            yield zlib.decompressobj().decompress(stream[found.end() : found.end() + MOST_BYTES], MOST_BYTES)


def _texts(picture: bytes) -> list[str]:
    texts: list[str] = []
    with suppress(struct.error):
        if picture[40:44] == b" EMF":
            texts.extend(_emf_texts(picture))
        elif picture.startswith((_PLACEABLE, b"\1\0\x09\0")):
            texts.extend(_wmf_texts(picture, 40 if picture.startswith(_PLACEABLE) else 18))
    return texts


def _emf_texts(data: bytes) -> Iterator[str]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from("<II", data, at)
        if kind == EMF_TEXT:
            length, offset, options = struct.unpack_from("<III", data, at + 44)
            if not options & GLYPH_NUMBERS:
                yield data[at + offset : at + min(offset + 2 * length, size)].decode("utf-16-le", "replace")
        at += max(size, 8)


def _wmf_texts(data: bytes, at: int) -> Iterator[str]:
    while at < len(data):
        words, kind = struct.unpack_from("<IH", data, at)
        record, at = data[at + 6 : at + 2 * words], at + max(2 * words, 6)
        if kind == WMF_TEXT:
            yield decode(record[2 : 2 + struct.unpack_from("<H", record)[0]])
        elif kind == WMF_PLACED_TEXT:
            length, options = struct.unpack_from("<4xHH", record)
            yield decode(record[16 if options & 6 else 8 :][:length])  # after its frame, when it has one
