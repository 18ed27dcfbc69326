"""The job that cuts a file into chunks and stores them."""

import asyncio
from collections.abc import Sequence

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.retrieval import SplitRequest
from natterjack_search.documents.splitting import Piece, split
from natterjack_search.documents.terms import pack_terms
from natterjack_store.database import Database
from natterjack_store.vector_stores import indexing

CHUNKS_AT_ONCE = 100
MAX_CHUNKS = 100_000


async def split_file(database: Database, user_id: int, request: SplitRequest) -> int:
    """Stores the chunks, and gives their number."""
    lease = indexing.Lease(user_id, request.entry_id, request.lease)
    entry = await database.read(indexing.leased_entry, lease)
    pieces = await asyncio.to_thread(list, split(dict(request.pages), entry.chunk_tokens, entry.overlap_tokens))
    if len(pieces) > MAX_CHUNKS:
        raise Failure(Code.TOO_LARGE, f"The file makes more than {MAX_CHUNKS:,} chunks.")
    first = await database.write(indexing.reserve_places, lease, len(pieces))
    for start in range(0, len(pieces), CHUNKS_AT_ONCE):
        some = await asyncio.to_thread(_with_terms, pieces[start : start + CHUNKS_AT_ONCE])
        await database.write(indexing.add_chunks, lease, first + start, some)
    return len(pieces)


def _with_terms(pieces: Sequence[Piece]) -> list[tuple[int | None, str, bytes]]:
    return [(page, text, pack_terms(text)) for page, text in pieces]
