"""Text as the terms that BM25 counts. They are stored, so a change here needs every store to be indexed again."""

import struct
import zlib
from collections import Counter
from functools import lru_cache

import snowballstemmer

from natterjack_search.chats.terms import STOP_WORDS
from natterjack_store.search.words import words_of

RECORD = [("term", "<u4"), ("count", "u1")]  # what `pack_terms` writes, as a numpy type


def pack_terms(text: str) -> bytes:
    counts = Counter(map(_term, words_of(text)))
    return b"".join(struct.pack("<IB", term, min(count, 255)) for term, count in counts.items())


def query_terms(query: str) -> list[int]:
    """Without the commonest English words, unless it has no others."""
    words = words_of(query)
    return list(dict.fromkeys(map(_term, [word for word in words if word not in STOP_WORDS] or words)))


@lru_cache(50_000)
def _term(word: str) -> int:
    if word.isascii() and word.isalpha():
        word = snowballstemmer.stemmer("english").stemWord(word)  # a stemmer has state, so threads can't share one
    return zlib.crc32(word.encode())
