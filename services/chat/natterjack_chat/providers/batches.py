"""Embeddings from a provider that takes few texts in a request."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from natterjack_chat.providers.base import Vectors, pack
from natterjack_runtime.media.till import giving

AT_ONCE = 8
Body = dict[str, Any]
Ask = Callable[[Body], Awaitable[tuple[list[list[float]], int]]]


async def embed_in_batches(batches: Sequence[tuple[Body, int]], ask: Ask) -> Vectors:
    """Each batch is a body and its number of texts. `ask` gives its vectors, and its tokens or 0."""
    vectors: list[bytes] = []
    counts: list[int] = []
    for start in range(0, len(batches), AT_ONCE):
        bodies, texts = zip(*batches[start : start + AT_ONCE], strict=True)
        with giving(sum(texts)):
            for reply in await asyncio.gather(*map(ask, bodies), return_exceptions=True):
                if isinstance(reply, BaseException):
                    raise reply
                vectors += map(pack, reply[0])
                counts.append(reply[1])
    return Vectors(vectors, sum(counts) if all(counts) else None)
