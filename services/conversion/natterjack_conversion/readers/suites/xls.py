"""Prepares an XLS for anydoc: cells whose formatting or link says something are rewritten with marks."""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, pairwise, takewhile

from olefile import OleFileIO

from natterjack_conversion.draft import Draft
from natterjack_conversion.markdown import cell_name
from natterjack_conversion.marks import Look, mark, mark_line_breaks, tick_box
from natterjack_conversion.readers.suites.biff import BEGIN, STYLE, Record, Workbook, flagged_text, records_of, word_at
from natterjack_conversion.readers.suites.charts import CHART_TEXT
from natterjack_conversion.readers.suites.objects.embedded import show_storage, show_stream, storage_at
from natterjack_conversion.readers.suites.sheet_dates import DateFormats
from natterjack_conversion.readers.suites.struck_numbers import struck_formats
from natterjack_conversion.readers.suites.xlsx import margin_text

HEADER, FOOTER, NOTE, FONT, CONTINUE, OBJECT, MERGED, STRINGS = 0x14, 0x15, 0x1C, 0x31, 0x3C, 0x5D, 0xE5, 0xFC
SHARED_TEXT, OBJECT_TEXT, LINK, OWN_TEXT, FORMULA = 0xFD, 0x1B6, 0x1B8, 0x204, 0x6
NUMBER_RUN, NUMBER, SHORT_NUMBER, FORMULA_TEXT = 0xBD, 0x203, 0x27E, 0x207
PICTURE, TICK_BOX, RADIO, LIST, DROP_DOWN, COMMENT = 8, 11, 12, 18, 20, 25  # kinds of object
PICTURE_FLAGS, PICTURE_SOURCE, OLD_STATE, STATE = 8, 9, 0xA, 0x12  # parts of an object
MOST_UNITS = 30_000  # of text in one record
_URL, _FILE = bytes.fromhex("e0c9ea79f9bace118c8200aa004ba90b"), bytes.fromhex("0303000000000000c000000000000046")
# A formula that starts with a text and ends with a call of HYPERLINK.
_LINK_FORMULA = re.compile(rb"\x17(.)([\0\1].*)[\x22\x42\x62][\1\2]\x67\x01", re.DOTALL)

RichText = tuple[str, list[tuple[int, int]]]  # with the font that starts at each position


def prepare_xls(workbook: Workbook, container: OleFileIO | None = None) -> Draft:
    draft = Draft()
    looks = _looks(workbook)
    cell_fonts = dict(enumerate(word_at(body) for kind, body in workbook.globals if kind == STYLE))
    strings = list(_shared_strings(workbook.globals))
    for page, records in enumerate(workbook.sheet_records, 1):
        if is_partial := page in workbook.hidden_sheets | workbook.partly_hidden_sheets:
            draft.leave_out(page, is_whole=page in workbook.hidden_sheets)
        if page in workbook.hidden_sheets:
            continue
        targets = {(word_at(body), word_at(body, 4)): _target(body) for kind, body in records if kind == LINK}
        texts, kinds, look = [], Counter(kind for kind, _ in records), Look()
        draft.has_merged_cells |= MERGED in kinds
        for index, (kind, body) in enumerate(records):
            if kind == FORMULA and (link := _LINK_FORMULA.fullmatch(body, 22)):
                targets[word_at(body), word_at(body, 2)] = flagged_text(link[2], link[1][0])
            if kind in (FORMULA, OWN_TEXT):
                look = looks.get(cell_fonts.get(word_at(body, 4), 0), Look())
            if kind in (FORMULA_TEXT, OWN_TEXT) and look.matters and (at := 6 * (kind == OWN_TEXT)) < len(body) < 8000:
                units = mark(flagged_text(body[at + 2 :], word_at(body, at)), look).encode("utf-16-le", "replace")
                records[index] = kind, body[:at] + struct.pack("<HB", len(units) // 2, 1) + units
            if kind != SHARED_TEXT or (number := int.from_bytes(body[6:10], "little")) >= len(strings):
                continue
            stored, runs = strings[number]
            text = _marked(stored, [(0, cell_fonts.get(word_at(body, 4), 0)), *runs], looks)
            text = mark_line_breaks(text) if "\n" in text else text
            texts.append(text)
            if target := targets.pop((word_at(body), word_at(body, 2)), ""):
                text = draft.link(text, target)
            if text != stored and len(units := text.encode("utf-16-le", "replace")) <= 2 * MOST_UNITS:
                records[index] = OWN_TEXT, body[:6] + struct.pack("<HB", len(units) // 2, 1) + units
        if not is_partial:
            numbers = kinds[NUMBER] + kinds[SHORT_NUMBER] if kinds[BEGIN] == 1 else 0  # a chart has numbers too
            numbers += sum(len(body) // 6 - 1 for kind, body in records if kind == NUMBER_RUN)
            draft.expect_cells(texts, numbers, page, is_merged=MERGED in kinds)
        for (row, column), target in targets.items():
            draft.note(f"Link in {cell_name(row, column)}", target, page)
        _take_notes(records, looks, draft, page)
        _take_objects(records, container, draft, page)
    return draft


def _looks(workbook: Workbook) -> dict[int, Look]:
    fonts = [_look(body) for kind, body in workbook.globals if kind == FONT]
    fonts.insert(4, Look())  # no font has that number
    return dict(enumerate(fonts))


def strike_numbers(workbook: Workbook, changed: dict[int, str], dates: DateFormats) -> dict[int, str]:
    """Gives each struck-out style a format that marks its numbers, and returns the changed formats with those."""
    fonts = {key for key, look in _looks(workbook).items() if look.is_struck}
    struck = {n: body for n, (kind, body) in enumerate(workbook.globals) if kind == STYLE and word_at(body) in fonts}
    numbers, added = struck_formats(workbook.formats | changed, {word_at(body, 2) for body in struck.values()}, dates)
    for index, body in struck.items():
        workbook.globals[index] = STYLE, body[:2] + struct.pack("<H", numbers[word_at(body, 2)] & 0xFFFF) + body[4:]
    return changed | {key: code for key, code in added.items() if key <= 0xFFFF}


def _marked(text: str, runs: list[tuple[int, int]], looks: dict[int, Look]) -> str:
    spans = pairwise([*runs, (len(text), 0)])
    return "".join(mark(text[start:end], looks.get(font, Look())) for (start, font), (end, _) in spans)


def _look(font: bytes) -> Look:
    name = flagged_text(font[15:], word_at(font, 14) & 0xFF)
    return Look({1: 1, 2: -1}.get(word_at(font, 8), 0), name, is_struck=bool(word_at(font, 2) & 8))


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
        length, flags = word_at(data, at), data[at + 2]
        run_count = word_at(data, at + 3) if flags & 8 else 0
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
        runs = [(word_at(data, n), word_at(data, n + 2)) for n in range(at, at + 4 * run_count, 4)]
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


def _take_objects(records: list[Record], container: OleFileIO | None, draft: Draft, page: int) -> None:
    for index, (kind, body) in enumerate(records):
        object_kind = word_at(body, 4) if kind == OBJECT else 0
        if object_kind == RADIO:  # anydoc knows only tick boxes
            records[index] = kind, body[:4] + struct.pack("<H", TICK_BOX) + body[6:]
        elif object_kind in (LIST, DROP_DOWN) and not word_at(body, 8) & 0x100:  # Excel's own, such as a filter's
            draft.note("Drop-down", draft.unread_object(), page)
        elif object_kind == PICTURE and container and (source := (parts := dict(records_of(body))).get(PICTURE_SOURCE)):
            place, size = struct.unpack_from("<II", source.ljust(word_at(source) + 10, b"\0"), 2 + word_at(source))
            if word_at(parts.get(PICTURE_FLAGS, b"")) & 0x20 and container.exists("Ctls"):
                controls = container.openstream("Ctls")
                controls.seek(place)
                draft.note("Object", show_stream(controls.read(size), draft), page)
            elif place:
                draft.note("Object", show_storage(storage_at(container, f"MBD{place:08X}"), draft), page)


def _take_notes(records: list[Record], looks: dict[int, Look], draft: Draft, page: int) -> None:
    cells = {word_at(body, 6): cell_name(word_at(body), word_at(body, 2)) for kind, body in records if kind == NOTE}
    object_kind = identity = 0
    parts: dict[int, bytes] = {}
    for index, (kind, body) in enumerate(records):
        if kind == OBJECT:
            object_kind, identity, parts = word_at(body, 4), word_at(body, 6), dict(records_of(body))
        elif kind == OBJECT_TEXT and STATE not in parts:  # anydoc puts a tick box into its cell
            text, formats, length = "", b"", word_at(body, 10)
            for piece in _continued(records, index):
                if len(text) < length:
                    text += flagged_text(piece, length - len(text))
                else:
                    formats += piece
            runs = [(word_at(formats, at), word_at(formats, at + 2)) for at in range(0, word_at(body, 12) - 8, 8)]
            text = _marked(text, [(0, 4), *sorted(runs)], looks)
            if OLD_STATE in parts:  # all that LibreOffice saves
                text = f"{tick_box(word_at(parts[OLD_STATE]))} {text}"
            is_comment = object_kind == COMMENT and identity in cells
            draft.note(f"Comment on {cells[identity]}" if is_comment else "Text box", text, page)
        elif kind in (HEADER, FOOTER):
            draft.note(
                "Header" if kind == HEADER else "Footer", margin_text(flagged_text(body[2:], word_at(body))), page
            )
        elif kind == CHART_TEXT and records[index - 1][1][:1] == b"\0":  # a title, and no series' name
            draft.note("Chart", flagged_text(body[3:], word_at(body, 2) & 0xFF), page)
