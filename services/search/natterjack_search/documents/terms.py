"""Text as the terms that BM25 counts. They are stored, so a change here needs every store to be indexed again."""

import re
import struct
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import snowballstemmer

from natterjack_search.chats.terms import STOP_WORDS
from natterjack_store.search.words import words_of

RECORD = [("term", "<u4"), ("count", "u1")]  # what `pack_terms` writes, as a numpy type
# By script, since a word alone does not tell its language.
_STEMMERS = {"CYRILLIC": "russian", "GREEK": "greek", "ARABIC": "arabic", "DEVANAGARI": "hindi", "TAMIL": "tamil"}
_HANGUL_WORD = re.compile("[\uac00-\ud7a3]{3,}")
_HAN_PAIR = re.compile("(?=.?[\u3400-\u9fff])..")


def pack_terms(text: str) -> bytes:
    counts = Counter(map(_term, words_of(text) if text.isascii() else _with_parts(words_of(text), letters=True)))
    return b"".join(struct.pack("<IB", term, min(count, 255)) for term, count in counts.items())


def query_terms(query: str) -> list[int]:
    """Without the commonest English words, unless it has no others."""
    words = list(_with_parts(words_of(query), letters=False))
    return list(dict.fromkeys(map(_term, [word for word in words if word not in STOP_WORDS] or words)))


def _with_parts(words: list[str], *, letters: bool) -> Iterator[str]:
    """Korean joins particles to a word, and a Chinese word may be one of a pair's `letters`."""
    for word in words:
        yield word
        if _HANGUL_WORD.fullmatch(word):
            yield from (word[at : at + 2] for at in range(len(word) - 1))
        elif letters and _HAN_PAIR.fullmatch(word):
            yield from word


@lru_cache(50_000)
def _term(word: str) -> int:
    script = unicodedata.name(word[0], "").partition(" ")[0]
    if language := "english" if word.isascii() and word.isalpha() else _STEMMERS.get(script):
        # A stemmer has state, so threads can't share one.
        word = snowballstemmer.stemmer(language).stemWord(word) or word
    return zlib.crc32(word.encode())
