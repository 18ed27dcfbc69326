"""Cuts a text into the pieces that are spoken one after another. They add up to the text."""

import re
from collections.abc import Iterator

_SENTENCE_END = re.compile(r"""(?P<word>\w{0,6})(?P<mark>[.!?…])["'”’»)\]]?\s+|[。！？।]\s*|\n\s*\n\s*""")
_TITLES = frozenset({"Mr", "Mrs", "Ms", "Dr", "Prof", "St", "Jr", "Sr", "vs", "No", "Nr"})


def passages(text: str, longest: int, *, gather: bool) -> list[str]:
    """A sentence each, or with `gather` as many as fit in `longest` characters."""
    found: list[str] = []
    for piece in (piece for sentence in _sentences(text) for piece in _cut(sentence, longest)):
        wordless = found and not (_has_words(piece) and _has_words(found[-1]))
        if found and (gather or wordless) and len(found[-1]) + len(piece) <= longest:
            found[-1] += piece
        else:
            found.append(piece)
    return found


def _sentences(text: str) -> Iterator[str]:
    start = 0
    for end in _SENTENCE_END.finditer(text):
        word, following = end["word"] or "", text[end.end() : end.end() + 1]
        if end["mark"] == "." and (word in _TITLES or len(word) == 1 or following.islower()):
            continue
        yield text[start : end.end()]
        start = end.end()
    if start < len(text):
        yield text[start:]


def _cut(sentence: str, longest: int) -> Iterator[str]:
    while len(sentence) > longest:
        ends = (sentence.rfind(mark, longest // 2, longest) for mark in ("\n", "; ", ", ", "，", " "))
        end = next((at + 1 for at in ends if at >= 0), longest)
        yield sentence[:end]
        sentence = sentence[end:]
    yield sentence


def _has_words(text: str) -> bool:
    return any(map(str.isalnum, text))
