"""The numbers of a PPT's lists, which later versions of PowerPoint keep apart from the text."""

from natterjack_conversion.numbering import numeral

NUMBERING = 4012
_SCHEMES = ["a.", "A.", "1)", "1.", "(i)", "i)", "i.", "I.", "(a)", "a)", "(A)", "A)", "(1)", "1", "(I)", "I)"]
_SCHEMES += ["一", "一.", "①", "①", "①", "一", "一."]
_PICTURE, _SCHEME, _IS_NUMBERED = 1 << 23, 1 << 24, 1 << 25
_LANGUAGE_SIZES = {0: 2, 1: 2, 2: 2, 6: 2, 5: 4}  # by the bit that says it is there

Scheme = tuple[int, int]  # its kind and its first number


def schemes_of(data: bytes) -> list[Scheme | None]:
    schemes: list[Scheme | None] = []
    at = 0

    def take(size: int) -> int:
        nonlocal at
        at += size
        return int.from_bytes(data[at - size : at], "little")

    while at < len(data):
        mask = take(4)
        take(2 * bool(mask & _PICTURE))
        is_numbered = take(2 * bool(mask & _IS_NUMBERED))
        scheme = (take(2), take(2)) if mask & _SCHEME else (3, 1)
        schemes.append(scheme if is_numbered else None)
        take(4 * (take(4) >> 20 & 1))
        mask = take(4)
        take(sum(size for bit, size in _LANGUAGE_SIZES.items() if mask >> bit & 1))
        take(4 * take(4 * (mask >> 9 & 1)))
    return schemes


class Items:
    """Numbers the paragraphs of one text."""

    def __init__(self, schemes: list[Scheme | None]) -> None:
        self._schemes, self._index = schemes, 0
        self._counts: dict[int, tuple[Scheme | None, int]] = {}

    def label(self, key: int, level: int, *, has_bullet: bool) -> str:
        """`key` is the last four bits of its scheme's index."""
        self._index = self._index + (key - self._index) % 16 if len(self._schemes) > 16 else key
        scheme = self._schemes[self._index] if has_bullet and self._index < len(self._schemes) else None
        last, count = self._counts.get(level, (None, 0))
        count = count + 1 if last == scheme else 0
        self._counts = {n: each for n, each in self._counts.items() if n < level} | {level: (scheme, count)}
        if not scheme:
            return ""
        sample = _SCHEMES[scheme[0]] if scheme[0] < len(_SCHEMES) else "1."
        return sample.replace(first := sample.strip("()."), numeral(scheme[1] + count, first, doubles=True))
