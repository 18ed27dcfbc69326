"""Text into words, the same for the index, a query and a headline. A word holds no space and no ASCII punctuation."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

LONGEST = 100  # a longer run is cut into several words

# Latin accents, and the points of Hebrew and Arabic, which writers may leave out.
_OPTIONAL_MARKS = "\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u0610-\u061a\u0640\u064b-\u065f\u0670"
_INDIC = "\u0900-\u0963\u0966-\u0dff"  # \w lacks their vowel signs
# Thai, Lao, Burmese, Khmer, kana and Han.
_UNSPACED = (
    "\u0e01-\u0eff\u1000-\u109f\u1780-\u17d3\u3005\u3041-\u309a\u30a1-\u30fa\u30fc\u3400-\u9fff\U00020000-\U0003ffff"
)
_EMOJI = "\u2600-\u27bf\u2b00-\u2bff\U0001f000-\U0001faff"

_ASCII_WORD = re.compile(f"[a-z0-9]{{1,{LONGEST}}}")
_RUN = re.compile(
    f"(?P<unspaced>[{_UNSPACED}]+)|[{_EMOJI}]|(?:[^\\W_{_UNSPACED}]|[{_OPTIONAL_MARKS}{_INDIC}]){{1,{LONGEST}}}"
)
_LEFT_OUT = re.compile(f"[{_OPTIONAL_MARKS}\\s!-/:-@\\[-`{{-~]")


class Span(NamedTuple):
    start: int
    end: int
    word: str


def words_of(text: str) -> list[str]:
    return _ASCII_WORD.findall(text.lower()) if text.isascii() else [span.word for span in spans_of(text)]


def spans_of(text: str) -> Iterator[Span]:
    for run in _RUN.finditer(text):
        start, end = run.span()
        if run["unspaced"] and end - start > 2:
            # Only a dictionary could tell where these words end, so each pair of neighbours stands for one.
            yield from (Span(at, at + 2, _fold(text[at : at + 2])) for at in range(start, end - 1))
        elif word := _fold(run[0]):
            yield Span(start, end, word)


def _fold(run: str) -> str:
    if run.isascii():
        return run.lower()
    bare = _LEFT_OUT.sub("", unicodedata.normalize("NFKD", run).casefold())
    return unicodedata.normalize("NFC", bare)[:LONGEST]
