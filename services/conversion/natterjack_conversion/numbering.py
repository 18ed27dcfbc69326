"""The labels of numbered items, such as (b), iv and 2.3. Texts refer to them, so they stay as they are."""

import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

MOST_LEVELS, MOST_LABEL = 10, 80
_ROMAN = {"m": 1000, "cm": 900, "d": 500, "cd": 400, "c": 100, "xc": 90, "l": 50, "xl": 40, "x": 10, "ix": 9}
_ROMAN |= {"v": 5, "iv": 4, "i": 1}
_ALPHABETS = {"a": "abcdefghijklmnopqrstuvwxyz", "α": "αβγδεζηθικλμνξοπρστυφχψω", "а": "абвгдежзиклмнопрстуфхцчшщыэюя"}
_ALPHABETS |= {"①": "".join(map(chr, range(0x2460, 0x2474))), "가": "가나다라마바사아자차카타파하"}
_HAN = ["", *"一二三四五六七八九"]


def numeral(value: int, first: str, *, doubles: bool = False) -> str:
    """In the style that starts with `first`, or else in digits. Where letters double, "bb" comes after "aa"."""
    style, text = first.lower(), ""
    if not 0 < value < 4000:
        return str(value)
    if style == "i":
        for letters, worth in _ROMAN.items():
            text, value = text + letters * (value // worth), value % worth
    elif alphabet := _ALPHABETS.get(style):
        while value:
            value, index = divmod(value - 1, len(alphabet))
            text, value = (alphabet[index] * (value + 1), 0) if doubles else (alphabet[index] + text, value)
    elif style == "一" and value < 100:
        text = _HAN[value // 10] * (value >= 20) + "十" * (value >= 10) + _HAN[value % 10]
    elif style == "1st":
        return f"{value}{'th' if value % 100 // 10 == 1 else {1: 'st', 2: 'nd', 3: 'rd'}.get(value % 10, 'th')}"
    return (text.upper() if first.isupper() else text) or str(value).zfill(2 * (style == "01"))


class Level(NamedTuple):
    pattern: str = ""  # "%1.%2" has the numbers of the first two levels; empty for a bullet
    first: str = "1"  # as for `numeral`; empty when the level shows no number
    start: int = 1
    restarts_after: int = MOST_LEVELS  # an item of one of so many levels from the top
    is_legal: bool = False  # all its numbers are in digits
    doubles: bool = True


class Numbering:
    """Counts the items of a document's lists, in their order."""

    def __init__(self) -> None:
        self._counts: dict[Hashable, dict[int, int]] = {}

    def label(self, key: Hashable, levels: Mapping[int, Level], depth: int, value: int | None = None) -> str:
        """Of the next item in the list with that key. `value` is for an item that sets its own number."""
        counts, own = self._counts.setdefault(key, {}), levels.get(depth, Level())
        for above in range(min(depth, MOST_LEVELS)):
            counts.setdefault(above, levels.get(above, Level()).start)
        counts[depth] = counts.get(depth, own.start - 1) + 1 if value is None else value
        for below in [n for n in counts if n > depth and depth < levels.get(n, Level()).restarts_after]:
            del counts[below]

        def written(place: re.Match[str]) -> str:
            level = levels.get(n := int(place[1]) - 1, Level())
            first = "1" if own.is_legal and level.first != "01" else level.first
            return first and numeral(counts.get(n, level.start), first, doubles=level.doubles)

        return re.sub("%(10|[1-9])", written, own.pattern[:MOST_LABEL]).strip()


class WordList(NamedTuple):
    """One use of a list in a Word file. Uses with the same key count on from each other."""

    key: Hashable
    levels: dict[int, Level]
    restarts: dict[int, int]  # by level; each holds for the first item there

    def label(self, numbering: Numbering, depth: int) -> str:
        return numbering.label(self.key, self.levels, depth, self.restarts.pop(depth, None))
