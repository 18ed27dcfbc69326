"""Prepares an XLS for anydoc: cells whose formatting or link says something are rewritten with marks."""

import struct
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, pairwise, takewhile

from natterjack_conversion.draft import HIDDEN_CELLS, Draft
from natterjack_conversion.markdown import cell_name
from natterjack_conversion.marks import Look, mark, mark_line_breaks
from natterjack_conversion.readers.suites.biff import BEGIN, STYLE, Record, Workbook
from natterjack_conversion.readers.suites.xlsx import margin_text

HEADER, FOOTER, NOTE, FONT, CONTINUE, OBJECT, MERGED, STRINGS = 0x14, 0x15, 0x1C, 0x31, 0x3C, 0x5D, 0xE5, 0xFC
SHARED_TEXT, OBJECT_TEXT, LINK, OWN_TEXT, CHART_TEXT = 0xFD, 0x1B6, 0x1B8, 0x204, 0x100D
NUMBER_RUN, NUMBER, SHORT_NUMBER = 0xBD, 0x203, 0x27E
TICK_BOX, COMMENT = 11, 25  # kinds of object
MOST_UNITS = 30_000  # of text in one record
_URL, _FILE = bytes.fromhex("e0c9ea79f9bace118c8200aa004ba90b"), bytes.fromhex("0303000000000000c000000000000046")

RichText = tuple[str, list[tuple[int, int]]]  # with the font that starts at each position


def prepare_xls(workbook: Workbook) -> Draft:
    draft = Draft()
    draft.warnings += [HIDDEN_CELLS] * workbook.has_hidden
    fonts = [_look(body) for kind, body in workbook.globals if kind == FONT]
    fonts.insert(4, Look())  # no font has that number
    looks = dict(enumerate(fonts))
    cell_fonts = dict(enumerate(_word(body) for kind, body in workbook.globals if kind == STYLE))
    strings = list(_shared_strings(workbook.globals))
    for page, records in enumerate(workbook.sheet_records, 1):
        targets = {(_word(body), _word(body, 4)): _target(body) for kind, body in records if kind == LINK}
        texts, kinds = [], Counter(kind for kind, _ in records)
        draft.has_merged_cells |= MERGED in kinds
        for index, (kind, body) in enumerate(records):
            if kind != SHARED_TEXT or (number := int.from_bytes(body[6:10], "little")) >= len(strings):
                continue
            stored, runs = strings[number]
            spans = pairwise([(0, cell_fonts.get(_word(body, 4), 0)), *runs, (len(stored), 0)])
            text = "".join(mark(stored[start:end], looks.get(font, Look())) for (start, font), (end, _) in spans)
            text = mark_line_breaks(text) if "\n" in text else text
            texts.append(text)
            if target := targets.pop((_word(body), _word(body, 2)), ""):
                text = draft.link(text, target)
            if text != stored and len(units := text.encode("utf-16-le", "replace")) <= 2 * MOST_UNITS:
                records[index] = OWN_TEXT, body[:6] + struct.pack("<HB", len(units) // 2, 1) + units
        if not workbook.has_hidden:
            numbers = kinds[NUMBER] + kinds[SHORT_NUMBER] if kinds[BEGIN] == 1 else 0  # a chart has numbers too
            numbers += sum(len(body) // 6 - 1 for kind, body in records if kind == NUMBER_RUN)
            draft.expect_cells(texts, numbers, page, is_merged=MERGED in kinds)
        for (row, column), target in targets.items():
            draft.note(f"Link in {cell_name(row, column)}", target, page)
        _take_notes(records, draft, page)
    return draft


def _word(data: bytes, at: int = 0) -> int:
    return int.from_bytes(data[at : at + 2], "little")


def _flagged(data: bytes, length: int) -> str:
    """Text after a byte that says how wide its characters are."""
    if data[:1] and data[0] & 1:
        return data[1 : 1 + 2 * length].decode("utf-16-le", "replace")
    return data[1 : 1 + length].decode("latin-1")


def _look(font: bytes) -> Look:
    return Look({1: 1, 2: -1}.get(_word(font, 8), 0), _flagged(font[15:], _word(font, 14) & 0xFF))


def _continued(records: list[Record], index: int) -> list[bytes]:
    following = (records[n] for n in range(index + 1, len(records)))
    return [body for _, body in takewhile(lambda record: record[0] == CONTINUE, following)]


def _shared_strings(records: list[Record]) -> Iterator[RichText]:
    """They run on through several records. Where one cuts a text, the next says again how wide its characters are."""
    index = next((n for n, (kind, _) in enumerate(records) if kind == STRINGS), None)
    bodies = [] if index is None else [records[index][1][8:], *_continued(records, index)]
    data, cuts = b"".join(bodies), accumulate(map(len, bodies))
    at = cut = 0
    while at + 3 <= len(data):
        length, flags = _word(data, at), data[at + 2]
        run_count = _word(data, at + 3) if flags & 8 else 0
        at += 5 if flags & 8 else 3
        extra = int.from_bytes(data[at : at + 4], "little") if flags & 4 else 0
        at += flags & 4
        units = b""
        while len(units) < 2 * length and at < len(data):
            while cut < at:
                cut = next(cuts)
            if cut == at:
                flags, at, cut = data[at], at + 1, next(cuts)
            size = min((length - len(units) // 2) * (1 + (flags & 1)), cut - at)
            units += data[at : at + size] if flags & 1 else data[at : at + size].decode("latin-1").encode("utf-16-le")
            at += max(size, 0)
        runs = [(_word(data, n), _word(data, n + 2)) for n in range(at, at + 4 * run_count, 4)]
        at += 4 * run_count + extra
        yield units.decode("utf-16-le", "replace"), sorted(runs)


def _target(link: bytes) -> str:
    """Empty for a link within the workbook."""
    if (at := link.find(_URL, 24)) >= 0:
        size = int.from_bytes(link[at + 16 : at + 20], "little")
        address = link[at + 20 : at + 20 + size].decode("utf-16-le", "replace").partition("\0")[0]
        fragment = link[at + 24 + size :].decode("utf-16-le", "replace").partition("\0")[0] if link[28] & 8 else ""
        return f"{address}#{fragment}" if fragment else address
    if (at := link.find(_FILE, 24)) >= 0:
        return link[at + 22 :].partition(b"\0")[0].decode("cp1252", "replace")
    return ""


def _take_notes(records: list[Record], draft: Draft, page: int) -> None:
    cells = {_word(body, 6): cell_name(_word(body), _word(body, 2)) for kind, body in records if kind == NOTE}
    object_kind = identity = 0
    for index, (kind, body) in enumerate(records):
        if kind == OBJECT:
            object_kind, identity = _word(body, 4), _word(body, 6)
        elif kind == OBJECT_TEXT and object_kind != TICK_BOX:  # anydoc puts a tick box into its cell
            text, length = "", _word(body, 10)
            for piece in _continued(records, index):
                text += _flagged(piece, max(length - len(text), 0))
            is_comment = object_kind == COMMENT and identity in cells
            draft.note(f"Comment on {cells[identity]}" if is_comment else "Text box", text, page)
        elif kind in (HEADER, FOOTER):
            draft.note("Header" if kind == HEADER else "Footer", margin_text(_flagged(body[2:], _word(body))), page)
        elif kind == CHART_TEXT and records[index - 1][1][:1] == b"\0":  # a title, and no series' name
            draft.note("Chart", _flagged(body[3:], _word(body, 2) & 0xFF), page)
