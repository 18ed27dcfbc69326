"""Which text of an RTF file is white on white."""

import re
from typing import NamedTuple

_TABLE = re.compile(r"\{\\colortbl([^{}]*+(?:\{[^{}]*\}[^{}]*+)*+)\}")
_WHITE = re.compile(r"\\red25[0-5] ?\\green25[0-5] ?\\blue25[0-5]\s*$")
_BACKDROP = re.compile(r"\\(?:shp|do|background|pos[xy]\w*|absw)(?![a-z])")
_CELL_SHADING = re.compile(r"\\(?:(?:cl|tr|tscell)cbpat(?:raw)?(\d{1,9})|(?:cl|tr)shdng(?:raw)?[1-9])")
_FILLS = ("cb", "chcbpat", "highlight", "cbpat")
_EFFECTS = ("outl", "shad", "embo", "impr", "chshdng", "shading")
_OF_PARAGRAPH = frozenset({"cbpat", "shading", "intbl"})


class Colours(NamedTuple):
    is_white: bool = False
    behind: frozenset[str] = frozenset()  # the control words that may make white text show

    @property
    def hide(self) -> bool:
        return self.is_white and not self.behind


class Palette:
    def __init__(self, source: str) -> None:
        entries = table[1].split(";") if (table := _TABLE.search(source)) else []
        self._whites = {n for n, entry in enumerate(entries) if n and _WHITE.search(entry)}  # 0 is automatic
        if self._whites and _BACKDROP.search(source):
            self._whites = set()
        self._clear = self._whites | {n for n, entry in enumerate(entries) if "red" not in entry}
        shadings = _CELL_SHADING.findall(source) if self._whites else []
        self._has_shaded_cells = any(not colour or int(colour) not in self._clear for colour in shadings)

    def applied(self, colours: Colours, word: str, value: int | None) -> Colours:
        if not self._whites:
            return colours
        is_white, behind = colours
        if word == "cf":
            is_white = value in self._whites
        elif word == "plain":
            is_white, behind = False, behind & _OF_PARAGRAPH
        elif word == "pard":
            behind -= _OF_PARAGRAPH
        elif word in _FILLS or word in _EFFECTS or (word == "intbl" and self._has_shaded_cells):
            is_off = value in self._clear if word in _FILLS else value == 0
            behind = behind - {word} if is_off else behind | {word}
        return Colours(is_white, behind)
