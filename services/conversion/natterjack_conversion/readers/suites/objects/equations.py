"""Equations of Equation Editor 3 and MathType (MTEF 3 and 5), as one line of text like those from MathML."""

from natterjack_conversion.marks import SUB, SUP
from natterjack_conversion.readers.mathml import fraction, joined, root, script
from natterjack_conversion.symbols import UNKNOWN

END, LINE, CHARACTER, TEMPLATE, PILE, MATRIX, ACCENT, RULER, FONT, SIZE = range(10)
COLOUR, COLOUR_ENTRY, FONT_ENTRY, PREFERENCES, ENCODING, FUTURE = 15, 16, 17, 18, 19, 100
HEADER_SIZE = 28
_FENCES = ("⟨⟩", "()", "{}", "[]", "||", "‖‖", "⌊⌋", "⌈⌉")
# What each template is, after the fences. An operator's sign is among its characters.
_TEMPLATES = {
    3: {13: "root", 14: "fraction", 41: "fraction", 15: "scripts", 44: "scripts", 39: "limit", 16: "underline"}
    | {17: "bar", 47: "vec", 27: "brace", 28: "brace"}
    | dict.fromkeys(range(8, 13), "interval")
    | dict.fromkeys([*range(21, 27), *range(29, 39)], "operator"),
    5: {9: "interval", 10: "root", 11: "fraction", 12: "underline", 13: "bar", 23: "limit", 24: "brace", 25: "brace"}
    | {31: "vec", 32: "tilde", 33: "hat", 34: "arc", 36: "cancel", 37: "boxed"}
    | dict.fromkeys(range(15, 21), "operator")
    | dict.fromkeys(range(27, 30), "scripts"),
}
_ACCENTS = {2: "\u0307", 3: "\u0308", 4: "\u20db", 5: "′", 6: "″", 8: "\u0303", 9: "\u0302", 10: "\u0338"}
_ACCENTS |= {11: "\u20d7", 12: "\u20d6", 13: "\u20e1", 17: "\u0304", 18: "‴"}

Item = tuple[int, str]  # a record's kind, and its text


def equation_text(stream: bytes) -> str:
    """From an object's stream "Equation Native". Raises ValueError or LookupError for what it doesn't know."""
    return _text(_Equation(stream[HEADER_SIZE:]).items())


def _text(items: list[Item]) -> str:
    """Characters run on, as they make up numbers and names."""
    parts = [""]
    for kind, text in items:
        parts[-1:] = [parts[-1] + text] if kind == CHARACTER else [parts[-1], text, ""]
    return joined(parts).strip()


class _Equation:
    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._version = data, 5, data[0]
        self._templates = _TEMPLATES[self._version]
        if self._version == 5:
            self._skip_name()
            self._take()

    def _take(self, size: int = 1) -> int:
        self._at += size
        if self._at > len(self._data):
            raise ValueError("The equation is cut off.")
        return int.from_bytes(self._data[self._at - size : self._at], "little")

    def _count(self) -> int:
        return first if (first := self._take()) < 255 else self._take(2)

    def _skip_name(self) -> None:
        self._at = self._data.index(0, self._at) + 1

    def items(self) -> list[Item]:
        """Up to the record that ends the list."""
        items = []
        while tag := self._take():
            kind = tag & 15 if self._version == 3 else tag
            if kind > ACCENT:
                self._skip_setting(kind)
                continue
            options = tag >> 4 if self._version == 3 else self._take()
            if options & 8 and self._take(2) == 0x8080:  # it is moved a little, or far
                self._take(4)
            items.append((kind, self._content(kind, options)))
        return items

    def _content(self, kind: int, options: int) -> str:
        if kind == CHARACTER:
            return self._character(options)
        if kind == ACCENT:
            return _ACCENTS[self._take()]
        if kind == TEMPLATE:
            return self._template()
        if kind == MATRIX:
            _, rows, columns = self._take(3), self._take(), self._take()
            self._take(rows // 4 + columns // 4 + 2)  # the lines between them
            cells = [text for _, text in self.items()]
            return f"[{'; '.join(', '.join(cells[n : n + columns]) for n in range(0, len(cells), columns))}]"
        self._take(2 if kind == PILE or options & 4 else 0)
        if options & 2:
            self._take(self._data[self._at] == RULER)  # some versions leave its tag out
            self._skip_setting(RULER)
        if kind == PILE:
            return "; ".join(text for _, text in self.items() if text)
        return "" if options & 1 else _text(self.items())

    def _character(self, options: int) -> str:
        self._take()  # its typeface
        is_new = self._version == 5
        code = ord(UNKNOWN) if is_new and options & 0x20 else self._take(2)
        self._take(bool(options & 4) + 2 * bool(options & 0x10) if is_new else 0)
        is_space = 0xEB00 <= code <= 0xEB08 or 0xEF00 <= code <= 0xEF0A or code < 32
        letter = " " if is_space else UNKNOWN if 0xD800 <= code < 0xF900 else chr(code)
        return letter + (_text(self.items()) if options & (1 if is_new else 2) else "")

    def _template(self) -> str:
        selector, variation = self._take(), self._take()
        self._take(2 if self._version == 5 and variation & 0x80 else 1)
        items = self.items()
        signs = "".join(text for kind, text in items if kind == CHARACTER)
        first, second, third = [*(text for kind, text in items if kind != CHARACTER), "", "", ""][:3]
        if selector < len(_FENCES):
            sides = variation & 3 or 3
            return _FENCES[selector][0] * (sides & 1) + first + _FENCES[selector][1] * (sides >> 1)
        match name := self._templates[selector]:
            case "root":
                return root(first, second)
            case "fraction":
                return fraction(first, second)
            case "scripts":
                return script(first, SUB) + script(second, SUP)
            case "limit":
                return first + script(second, SUB) + script(third, SUP)
            case "operator":
                return f"{signs}{script(second, SUB)}{script(third, SUP)} {first} "
            case "interval":
                return signs[:1] + first + signs[1:]
        return f"{name}({', '.join(filter(None, (first, second)))})"

    def _skip_setting(self, kind: int) -> None:
        if kind == RULER:
            self._take(3 * self._take())
        elif kind == SIZE:
            self._take({100: 3, 101: 2}.get(self._take(), 1))
        elif kind == FONT and self._version == 3:
            self._take(2)
            self._skip_name()
        elif kind in (FONT, COLOUR):
            self._count()
            self._take(kind == FONT)
        elif kind == COLOUR_ENTRY:
            self._take(8 if (options := self._take()) & 1 else 6)
            if options & 4:
                self._skip_name()
        elif kind in (FONT_ENTRY, ENCODING):
            self._take(kind == FONT_ENTRY)
            self._skip_name()
        elif kind == PREFERENCES:
            self._skip_preferences()
        elif kind >= FUTURE:
            self._take(self._count())

    def _skip_preferences(self) -> None:
        self._take()
        for _ in ("sizes", "spaces"):
            lengths = self._take()
            while lengths > 0:  # each is a run of half bytes that ends with F
                lengths -= f"{self._take():02x}".count("f")
        for _style in range(self._take()):
            self._take(bool(self._count()))
