"""Keeps a conversation on one of the weighted routes, where its prompt is cached. Workers share no state for it."""

import hashlib
import math
from collections.abc import Iterator

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import TextPart

OPENING_CHARACTERS = 4096  # of each text, as a long request may reach the worker with no more
_PER_TURN = "x-anthropic-billing-header"  # Claude Code changes this block on every turn, and the cache ignores it


def conversation_key(request: ChatRequest) -> bytes:
    """The same on every turn: of the client's cache key, or else of the text up to the user's first message."""
    digest = hashlib.blake2b(digest_size=16)
    cache_key = (request.extra or {}).get("prompt_cache_key")
    for piece in [str(cache_key).encode()] if cache_key else _opening(request):
        digest.update(piece)
    return digest.digest()


def draw(key: bytes, route: str, weight: int) -> float:
    """Weighted rendezvous hashing: the lowest wins, and a route that leaves moves only its own conversations."""
    number = int.from_bytes(hashlib.blake2b(route.encode(), key=key, digest_size=6).digest())
    return -math.log((number + 1) / 2**48) / weight


def _opening(request: ChatRequest) -> Iterator[bytes]:
    for message in request.messages:
        for part in message.parts:
            if isinstance(part, TextPart) and not part.text.startswith(_PER_TURN):
                yield part.text[:OPENING_CHARACTERS].encode()
        if message.role == "user":
            return
