"""The text of a PPT's shape, with its bullets, superscripts and symbol fonts."""

import re
import struct
from collections.abc import Iterable, Mapping
from itertools import groupby, pairwise
from typing import NamedTuple

from natterjack_conversion.markdown import escape
from natterjack_conversion.marks import LINK_START, Look, item_label, mark
from natterjack_conversion.readers.suites.ppt_lists import Items, schemes_of
from natterjack_conversion.readers.suites.ppt_records import Record
from natterjack_conversion.symbols import private_symbols

HEADER, WIDE_TEXT, STYLES, NARROW_TEXT = 3999, 4000, 4001, 4008
ACTION, LINKED_SPAN = 4083, 4063
FIELDS = (4056, 4087, 4088, 4089, 4090, 4117)  # a slide's number, date, header or footer, in place of an asterisk
TITLES, BULLETED, FREE = (0, 6), (1, 7, 8), 4  # kinds of text
# The settings that a run may have, in order: the bits that say it has one, and its size.
BULLET, TABS, EMPHASIS, FONT, SYMBOL_FONT, RISE = 0xF, 1 << 20, 0xFFFF, 1 << 16, 1 << 23, 1 << 19
_PARAGRAPH = [(BULLET, 2), (1 << 7, 2), (1 << 4, 2), (1 << 6, 2), (1 << 5, 4)]
_PARAGRAPH += [(1 << bit, 2) for bit in (11, 12, 13, 14, 8, 10, 15, 20, 16)] + [(7 << 17, 2), (1 << 21, 2)]
_CHARACTER = [
    (EMPHASIS, 2),
    (FONT, 2),
    (1 << 21, 2),
    (1 << 22, 2),
    (SYMBOL_FONT, 2),
    (1 << 17, 2),
    (1 << 18, 4),
    (RISE, 2),
]


class TextBody(NamedTuple):
    text: str
    markdown: str
    is_title: bool
    is_placeholder: bool = True


class _Run(NamedTuple):
    level: int
    mask: int
    values: dict[int, int]


def text_bodies(
    records: Iterable[Record], fonts: list[str], links: Mapping[int, str] = {}, numbering: Mapping[int, bytes] = {}
) -> list[TextBody]:
    """`links` has the Markdown that ends each link, by its id, and `numbering` each text's lists, by its index."""
    groups: list[list[Record]] = []
    for record in records:
        if record.kind == HEADER:
            groups.append([])
        if groups:
            groups[-1].append(record)
    return [_body(group, fonts, links, Items(schemes_of(numbering.get(n, b"")))) for n, group in enumerate(groups)]


def _body(records: list[Record], fonts: list[str], links: Mapping[int, str], items: Items) -> TextBody:
    atoms = {record.kind: record.body for record in records}
    kind = atoms[HEADER][0]
    units = list(atoms.get(NARROW_TEXT, b"").decode("latin-1")) or [
        chr(n) for n in memoryview(atoms.get(WIDE_TEXT, b"")).cast("H")
    ]
    for field in (record for record in records if record.kind in FIELDS):
        if (place := int.from_bytes(field.body[:4], "little")) < len(units):
            units[place] = ""
    for action, span in pairwise(records):
        keys = [int.from_bytes(atom.body[4:8], "little") for atom in action.all(ACTION)]
        if span.kind == LINKED_SPAN and keys and keys[0] in links:
            first, end = struct.unpack("<II", span.body)
            if first < (end := min(end, len(units))) and "\r" not in units[first:end]:
                units[first] = LINK_START + units[first]
                units[end - 1] += links[keys[0]]
    paragraphs, rest = _runs(atoms.get(STYLES, b""), len(units) + 1, _PARAGRAPH)
    characters, _ = _runs(rest, len(units) + 1, _CHARACTER)
    texts, markdown, start = [], "", 0
    for end in [*(n for n, unit in enumerate(units) if unit == "\r"), len(units)]:
        runs = [
            (_marked("".join(units[n] for n in places), run, fonts), run.values.get(EMPHASIS, 0) & run.mask & 3)
            for run, places in groupby(range(start, end), key=characters.__getitem__)
        ]
        level, mask, values = paragraphs[start]
        key, start = characters[start].values.get(EMPHASIS, 0) >> 10 & 15, end + 1
        texts.append("".join(text for text, _ in runs))
        line = "".join(
            _emphasised("".join(t for t, _ in alike), style) for style, alike in groupby(runs, key=lambda run: run[1])
        )
        if line.strip():
            has_bullet = values[BULLET] & 1 if mask & 1 else kind in BULLETED
            line = item_label(items.label(key, level, has_bullet=bool(has_bullet))) + line.strip()
            markdown += f"\n{'  ' * min(level, 4)}- {line}" if has_bullet else f"\n\n{line}\n"
    text = "\n".join(texts)
    if kind in TITLES:
        return TextBody(text, f"## {escape(' '.join(text.split()))}" if text.strip() else "", is_title=True)
    return TextBody(text, re.sub(r"\n{3,}", "\n\n", markdown).strip(), False, kind != FREE)


def _runs(data: bytes, length: int, layout: list[tuple[int, int]]) -> tuple[list[_Run], bytes]:
    """The run of each character, and the data that follows."""
    runs: list[_Run] = []
    at = 0

    def take(size: int) -> int:
        nonlocal at
        at += size
        return int.from_bytes(data[at - size : at], "little", signed=size == 2)

    while len(runs) < length and at < len(data):
        count, level, mask = take(4), take(2) if layout is _PARAGRAPH else 0, take(4)
        values = {}
        for bits, size in layout:
            if mask & bits:
                values[bits] = take(size)
                at += 4 * max(values[bits], 0) if bits == TABS else 0
        runs += [_Run(level, mask, values)] * min(count, length - len(runs))
    return runs + [_Run(0, 0, {})] * (length - len(runs)), data[at:]


def _marked(units: str, run: _Run, fonts: list[str]) -> str:
    text = units.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace").replace("\v", " ")
    font, symbols = (
        fonts[n] if 0 <= (n := run.values.get(key, -1)) < len(fonts) else "" for key in (FONT, SYMBOL_FONT)
    )
    text = private_symbols(text, symbols)
    return mark(text, Look(int(run.values.get(RISE, 0) / 5), font))


def _emphasised(text: str, style: int) -> str:
    if not (core := text.strip()):
        return text
    before, _, after = text.partition(core)
    stars = ("", "**", "*", "***")[style]
    return f"{before}{stars}{escape(core)}{stars}{after}"
