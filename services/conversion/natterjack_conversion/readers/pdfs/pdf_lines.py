"""The lines that a PDF page's words form."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from statistics import median

from natterjack_conversion.layout import RIGHT_TO_LEFT, Line, rows_of
from natterjack_conversion.marks import Look, mark
from natterjack_conversion.readers.pdfs.pdf_words import ASCENT, DESCENT, Word

WORD_GAP, NARROW_GAP, COLUMN_GAP, LEAST_RISE = 0.12, 0.6, 1.2, 0.06  # font sizes
LEAST_ALIGNED = 6  # lines
_ITEM_MARK = re.compile(r"[^\w\s]|\(?\w{1,2}[.)]")


def rows_of_words(words: list[Word]) -> list[list[Word]]:
    """From the top, each from the left. A superscript is in the row of the text under it."""
    rows: list[list[Word]] = []
    main = None
    for word in sorted(words, key=lambda word: word.middle):
        if main and abs(word.middle - main.middle) < 0.62 * max(word.size, main.size):
            rows[-1].append(word)
            main = word if word.size > 1.1 * main.size else main
        else:
            rows.append([main := word])
    return [sorted(row, key=lambda word: word.left) for row in rows]


def runs_of(words: list[Word], gap: float = COLUMN_GAP) -> Iterator[list[Word]]:
    """Cuts a sequence wherever the next word is not beside the last."""
    run: list[Word] = []
    for word in words:
        if run:
            last, size = run[-1], max(word.size, run[-1].size)
            distance = max(word.left - last.right, last.left - word.right)
            if abs(word.middle - last.middle) > 0.8 * size or distance > gap * size:
                yield run
                run = []
        run.append(word)
    if run:
        yield run


def line_runs(words: list[Word]) -> list[list[Word]]:
    """The words of each line of each column, whatever the order in which they were drawn."""
    drawn = {line_of(run): run for run in runs_of(words)}
    runs: list[list[Word]] = []
    for row in rows_of(list(drawn)):
        runs.append(drawn[row[0]])
        for before, line in pairwise(row):
            is_item = _ITEM_MARK.fullmatch(before.text) and before is row[0]
            if line.left - before.right < (4 if is_item else NARROW_GAP) * line.height:
                runs[-1] = runs[-1] + drawn[line]
            else:
                runs.append(drawn[line])
    # A gutter may be no wider than a stretched space, but many lines start at its edge.
    runs = [sorted(run, key=lambda word: word.left) for run in runs]
    pieces = [list(runs_of(run, NARROW_GAP)) for run in runs]
    edges = Counter(round(piece[0].left) for line in pieces for piece in line)
    lines: list[list[Word]] = []
    for first, *rest in pieces:
        lines.append(first)
        for piece in rest:
            if edges[round(piece[0].left)] >= LEAST_ALIGNED and len(lines[-1]) > 2:
                lines.append([])
            lines[-1] += piece
    return lines


def line_of(words: list[Word]) -> Line:
    """Words that stand side by side."""
    weights = Counter[float]()
    for word in words:
        weights[round(word.size, 1)] += len(word.text)
    size = max(size for size, weight in weights.items() if 4 * weight >= max(weights.values()) or len(words) < 3)
    main = max((word for word in words if round(word.size, 1) == size), key=lambda word: len(word.text))
    if all(word.is_turned for word in words):
        text = " ".join(word.text for word in words)
    else:
        text = _text(sorted(words, key=lambda word: word.left), main)
    left, right = min(word.left for word in words), max(word.right for word in words)
    return Line(text, 1, left, main.baseline - ASCENT * main.size, right, main.baseline + DESCENT * main.size)


def _text(words: list[Word], main: Word) -> str:
    pieces: list[str] = []
    level = main  # the last word that stood on the line, which a text box may shift
    for before, word in zip([None, *words], words, strict=False):
        rise = _rise(word, before, main) if abs(word.baseline - level.baseline) > LEAST_RISE * main.size else 0
        if rise and level is not main and word.size < 0.9 * level.size:
            rise = _rise(word, before, level)
        level = word if not rise and word.glyphs and word.size >= 0.9 * main.size else level
        text = mark(word.text, Look(rise, is_hidden=word.is_hidden))
        if before and RIGHT_TO_LEFT.search(before.text + word.text):
            pieces.append(text)
            if word.left - before.right < WORD_GAP * main.size and not (before.has_space or word.has_space):
                pieces[-2:] = [pieces[-1] + pieces[-2]]
        elif not before or before.has_space or word.left - before.right > WORD_GAP * main.size:
            pieces.append(text)
        else:
            pieces[-1] += text
    if not any(map(RIGHT_TO_LEFT.search, pieces)):
        return " ".join(pieces)
    runs = [(is_rtl, list(run)) for is_rtl, run in groupby(pieces, key=lambda piece: bool(RIGHT_TO_LEFT.search(piece)))]
    texts = [" ".join(reversed(run) if is_rtl else run) for is_rtl, run in runs]
    line = "".join(pieces)
    return " ".join(reversed(texts) if 2 * len(RIGHT_TO_LEFT.findall(line)) >= sum(map(str.isalpha, line)) else texts)


def _rise(word: Word, before: Word | None, main: Word) -> int:
    is_bullet = not before and word.text in "•▪●■◆◦➢–-"
    shift = (main.baseline - word.baseline) / main.size if word.glyphs and not is_bullet else 0
    if word.size < 0.9 * main.size:
        return int(shift / LEAST_RISE)
    # At full size, it must be clearly off the line, and touch the text that it belongs to.
    is_attached = before and word.left - before.right < WORD_GAP * main.size and len(word.text) <= 4
    return int(shift / (4 * LEAST_RISE)) if is_attached else 0


def join_drop_caps(words: list[Word]) -> None:
    """A large first letter goes to the start of the top line that it stands beside."""
    usual = median(word.size for word in words) if words else 0
    for cap in words:
        if cap.size > 1.7 * usual and re.fullmatch(r"\W?[^\W\d]", cap.text):
            beside = [
                word
                for word in words
                if -0.5 * word.size < word.left - cap.right < 1.5 * word.size
                and 0.9 * word.size < cap.baseline - word.baseline < 0.65 * cap.size
                and cap.size > 1.7 * word.size
            ]
            if word := min(beside, key=lambda word: word.baseline, default=None):
                cap.size, cap.baseline, cap.right, cap.is_special = word.size, word.baseline, word.left, True
                if (cap, word) not in pairwise(words):  # drawn apart, so a space after it ends no word
                    cap.has_space = False
