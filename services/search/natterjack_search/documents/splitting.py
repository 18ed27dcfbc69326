"""Cuts Markdown into chunks along its pages and headings. Each chunk can be read alone: it begins with the headings
that it stands under, and a part of a table begins with the table's header."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

_HEADING = re.compile(r"(#{1,6}) +\S")
_FENCE = re.compile(r" {0,3}(`{3,}|~{3,})")
_TABLE_RULE = re.compile(r"\|[ :|-]*-[ :|-]*")
_BREAKS = (re.compile(r"\n\n"), re.compile(r"\n"), re.compile(r"[.!?] |[。！？]"), re.compile(r"\s"))
_WIDE = re.compile("[\u2e80-\ud7ff]")  # Chinese, Japanese and Korean, where a character is about a token
CHARACTERS_PER_TOKEN = 4


class Piece(NamedTuple):
    page: int | None
    text: str


def split(pages: Mapping[int | None, str], tokens: int, overlap_tokens: int = 0) -> Iterator[Piece]:
    """A chunk never spans two pages. Short sections share one, and only a section that is cut has overlap."""
    trail: dict[int, str] = {}
    for page, text in pages.items():
        per_token = CHARACTERS_PER_TOKEN - 3 * _WIDE.subn("", text)[1] / max(len(text), 1)
        size, overlap, held = int(tokens * per_token), int(overlap_tokens * per_token), ""
        for level, section in _sections(text):
            if level:
                trail = {above: line for above, line in trail.items() if above < level}
            context = "".join(f"{line}\n" for line in trail.values())[-size // 4 :]
            if level:
                trail[level] = section.partition("\n")[0]
            if held and len(held) < size // 4 and len(held) + len(section) + 2 <= size:
                held = f"{held}\n\n{section}"
                continue
            if held:
                yield Piece(page, held)
            later_context = "".join(f"{line}\n" for line in trail.values())[-size // 4 :]
            first, *rest = _cut(section, size - max(len(context), len(later_context)), overlap)
            *whole, held = context + first, *(later_context + part for part in rest)
            yield from (Piece(page, part) for part in whole)
        if held:
            yield Piece(page, held)


def _sections(text: str) -> Iterator[tuple[int, str]]:
    """Each with the level of the heading that it begins with, or 0."""
    level, fence = 0, ""
    lines: list[str] = []
    for line in text.splitlines():
        if mark := _FENCE.match(line):
            fence = "" if fence and mark[1].startswith(fence) else fence or mark[1]
        elif not fence and (heading := _HEADING.match(line)):
            if section := "\n".join(lines).strip():
                yield level, section
            level, lines = len(heading[1]), []
        lines.append(line)
    if section := "\n".join(lines).strip():
        yield level, section


def _cut(text: str, size: int, overlap: int) -> Iterator[str]:
    """Into parts of about equal length, so that no scrap is left at the end."""
    start, header = 0, ""
    while (left := len(text) - start) > (room := size - len(header)):
        end = _break_before(text, start, start + min(room, int(left / math.ceil(left / room) * 1.15) + overlap))
        part = text[start:end]
        if part.strip():
            yield header + part.strip()
        header = _table_header(header + part, size // 2) if text.startswith("|", end) else ""
        back = 0 if header else min(overlap, (end - start) // 2)
        start = text.find(" ", end - back, end) + 1 or end - back
    yield header + text[start:].strip()


def _break_before(text: str, start: int, end: int) -> int:
    for pattern in _BREAKS:
        earliest = start + (end - start) // (4 if pattern in _BREAKS[:2] else 2)
        if found := [match.end() for match in pattern.finditer(text, earliest, end)]:
            return found[-1]
    return end


def _table_header(text: str, most: int) -> str:
    """Of the table that `text` ends in."""
    lines = text.rstrip(" ").splitlines()
    for at in range(len(lines) - 1, 0, -1):
        if not lines[at].startswith("|"):
            break
        if _TABLE_RULE.fullmatch(lines[at]):
            header = f"{lines[at - 1]}\n{lines[at]}\n"
            return header if len(header) <= most else ""
    return ""
