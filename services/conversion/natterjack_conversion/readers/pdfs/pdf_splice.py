"""Puts mended tables into pdf-inspector's Markdown, and leaves the text around them as it was written."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, groupby

from natterjack_conversion.layout import Line
from natterjack_conversion.markdown import plain
from natterjack_conversion.readers.pdfs.pdf_spelling import letters_of

BLOCK = re.compile(r"(?:^\|.*\n?)+|^```(?s:.*?)^```|^.+", re.MULTILINE)
PAGE_NUMBER = re.compile(r"\W*\d{1,4}\W*")  # pdf-inspector leaves it out
LEAST_DISTINCT = 12  # letters; a shorter text must match whole words
MOST_PLACES = 200  # that are tried for one line
_WORD = re.compile(r"</?(?:u|su[bp]|br ?/?)>|\]\([^)\s]{0,2000}+\)|&#?\w+;|([^\W_]+)")


class Splice:
    """Finds each line from outside the tables in the Markdown. What is left over is the tables' text."""

    def __init__(self, markdown: str, lines: Sequence[Line], turned: str) -> None:
        """The lines are in reading order. Text that is turned on its side may be anywhere."""
        self._markdown, self._lines = markdown, lines
        self._turned = turned.split()
        found = [(word.span(), _letters(word[1])) for word in _WORD.finditer(markdown) if word[1]]
        self._spans = [span for span, letters in found if letters]
        self._words = [letters for _, letters in found if letters]
        self._starts = list(accumulate(map(len, self._words), initial=0))
        self._letters, self._edges = "".join(self._words), set(self._starts)
        self._taken = bytearray(len(self._letters))
        self._places: dict[int, range] = {}  # of each line, among the letters
        keys = [_letters(text) for text in (*(line.text for line in lines), *self._turned)]
        for index in sorted(range(len(keys)), key=lambda index: -len(keys[index])):
            self._find(index, keys[index])
        lost = [n for n, key in enumerate(keys) if key and n not in self._places]
        order = [self._places[n].start for n in range(len(lines)) if n in self._places]
        is_whole = all(n in (0, len(lines) - 1) and lines and PAGE_NUMBER.fullmatch(lines[n].text) for n in lost)
        self._is_right = is_whole and order == sorted(order)

    def _find(self, index: int, key: str) -> None:
        """A cell may say the same as a line. The line is between its neighbours, and seldom in a table's row."""
        earlier = max((self._places[n].stop for n in self._places if n < index), default=0)
        later = min((self._places[n].start for n in self._places if n > index), default=len(self._letters))

        def likelihood(place: range) -> tuple[bool, bool, bool]:
            start, end = self._offset(place.start), self._spans[self._word_at(place.stop - 1)][1]
            opening, rest = self._markdown[:start].rpartition("\n")[2], self._markdown[end:].partition("\n")[0]
            return earlier <= place.start < later, not opening.startswith("|"), not _letters(plain(opening + rest))

        if place := max(self._free_places(key), key=likelihood, default=None):
            self._places[index] = place
            self._taken[place.start : place.stop] = b"\1" * len(place)

    def _free_places(self, key: str) -> Iterator[range]:
        start = -1
        for _ in range(MOST_PLACES if key else 0):
            if (start := self._letters.find(key, start + 1)) < 0:
                return
            end = start + len(key)
            if not any(self._taken[start:end]) and (len(key) >= LEAST_DISTINCT or {start, end} <= self._edges):
                yield range(start, end)

    def _word_at(self, letter: int) -> int:
        return bisect(self._starts, letter) - 1

    def _offset(self, letter: int) -> int:
        return self._spans[self._word_at(letter)][0]

    def written(self, tables: Sequence[tuple[int, str]], write: Callable[[list[Line]], str]) -> str | None:
        """None when the text around the tables is not the page's, or is out of order.

        Each table comes with the number of lines before it. `write` is for lines that share a block with a table.
        """
        is_kept = [any(self._taken[start:end]) for start, end in zip(self._starts, self._starts[1:], strict=False)]
        left_over = Counter("".join(word for word, kept in zip(self._words, is_kept, strict=True) if not kept))
        if not self._is_right or not left_over <= Counter(_letters("".join(markdown for _, markdown in tables))):
            return None
        starts, blocks = [start for start, _ in self._spans], list(BLOCK.finditer(self._markdown))
        kept = [b for b in blocks if all(is_kept[bisect(starts, b.start() - 1) : bisect(starts, b.end() - 1)])]
        # Where each piece starts and ends in the Markdown. A new one has no end there.
        pieces = [(b.start(), b.start() + len(text := b[0].rstrip("\n")), text) for b in kept]
        offsets = {index: self._offset(place.start) for index, place in sorted(self._places.items())}
        cut = [n for n, offset in offsets.items() if not any(start <= offset < end for start, end, _ in pieces)]
        block_starts, counts = [block.start() for block in blocks], sorted(count for count, _ in tables)
        in_order = [n for n in cut if n < len(self._lines)]
        for _, (first, *rest) in groupby(in_order, lambda n: (bisect(block_starts, offsets[n]), bisect(counts, n))):
            pieces.append((offsets[first], -1, write([self._lines[n] for n in (first, *rest)])))
        for count, markdown in tables:
            pieces.append((max((offset for n, offset in offsets.items() if n < count), default=-1), -1, markdown))
        turned = " ".join(self._turned[n - len(self._lines)] for n in cut if n >= len(self._lines))
        text, last_end = "", -1
        for start, end, piece in sorted(pieces, key=lambda piece: piece[0]):
            between = self._markdown[last_end:start] if min(last_end, end) >= 0 else ""
            text, last_end = text + (between if between.isspace() else "\n\n") + piece, end
        return f"{text}\n\n{turned}".strip("\n")


def _letters(text: str) -> str:
    return re.sub("[.,]", "", letters_of(text))
