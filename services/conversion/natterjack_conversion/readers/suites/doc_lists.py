"""The lists of a DOC."""

import struct

from natterjack_conversion.numbering import MOST_LEVELS, Level, WordList
from natterjack_conversion.readers.suites.biff import word_at
from natterjack_conversion.readers.suites.doc_format import WordFile

LISTS, USES = 0x2E2, 0x2EA  # where the file's header points at them
BULLET = 23
_FIRSTS = {1: "I", 2: "i", 3: "A", 4: "a", 5: "1st", 18: "①", 22: "01", 24: "가", 58: "а", 59: "А", 255: ""}
_FIRSTS |= dict.fromkeys((11, 33, 37, 39), "一") | {BULLET: ""}


def word_lists(file: WordFile) -> dict[int, WordList]:
    """By the number that a paragraph knows each by."""
    data, uses = file.table_from(LISTS), file.table_from(USES)
    at, defined = 2 + 28 * word_at(data), dict[int, dict[int, Level]]()
    for key, flags in struct.iter_unpack("<I22xBx", data[2:at]):
        for depth in range(1 if flags & 1 else 9):
            defined.setdefault(key, {})[depth], at = _level(data, at)
    at, lists = 4 + 16 * word_at(uses), {}
    for index, (key, changes) in enumerate(struct.iter_unpack("<I8xB3x", uses[4:at]), 1):
        levels, restarts = dict(defined.get(key, {})), {}
        at += 4
        for _ in range(changes):
            start, flags = struct.unpack_from("<iB", uses, at)
            depth, at = flags & 15, at + 8
            if flags & 0x20:
                levels[depth], at = _level(uses, at)
                start = levels[depth].start
            if flags & 0x10:
                levels[depth], restarts[depth] = levels.get(depth, Level())._replace(start=start), start
        lists[index] = WordList(key, levels, restarts)
    return lists


def _level(data: bytes, at: int) -> tuple[Level, int]:
    """And where it ends."""
    start, kind, flags, characters, paragraph, limit = struct.unpack_from("<iBB18xBBB", data, at)
    at += 30 + characters + paragraph
    end = at + 2 * word_at(data, at - 2)
    pattern = data[at:end].decode("utf-16-le", "replace").translate({n: f"%{n + 1}" for n in range(9)})
    restarts_after = limit if flags & 8 else MOST_LEVELS
    return Level(pattern * (kind != BULLET), _FIRSTS.get(kind, "1"), start, restarts_after, bool(flags & 4)), end
