"""Compressed request bodies, unpacked a piece at a time, so that a small one can't fill the memory."""

import zlib
from collections.abc import AsyncIterator

from natterjack_contracts.errors import Code, Failure

PIECE_BYTES = 256 * 1024
MAX_MEMBERS = 1000
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_UNPACKED = frozenset({"gzip", "x-gzip", "deflate"})
_COMPRESSIONS = _UNPACKED | {"br", "zstd", "compress", "x-compress"}


def is_compressed(content_encoding: str) -> bool:
    """A name that is no compression is ignored, since some clients put their charset here."""
    names = [name for part in content_encoding.lower().split(",") if (name := part.strip()) in _COMPRESSIONS]
    if len(names) > 1 or not _UNPACKED.issuperset(names):
        raise Failure(Code.UNSUPPORTED_TYPE, "The request's Content-Encoding must be gzip or deflate, applied once.")
    return bool(names)


async def unpacked(body: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    member, members = zlib.decompressobj(_GZIP_OR_ZLIB), 0
    async for data in body:
        while data:
            if member.eof or not members:
                member, members = zlib.decompressobj(_GZIP_OR_ZLIB), members + 1
                if members > MAX_MEMBERS:
                    raise _unreadable(f"it has more than {MAX_MEMBERS:,} gzip members")
            try:
                piece = member.decompress(data, PIECE_BYTES)
            except zlib.error:
                raise _unreadable("it is damaged, or not compressed") from None
            data = member.unused_data if member.eof else member.unconsumed_tail
            yield piece
    if members and not member.eof:
        raise _unreadable("it is cut short")


def _unreadable(reason: str) -> Failure:
    return Failure(Code.INVALID_REQUEST, f"The request body can't be unpacked as its Content-Encoding says: {reason}.")
