"""What formatting means, carried through libraries that keep only text.

A reader writes marks into the source's text, and `unmark` turns them into Markdown afterwards. The marks are Unicode
noncharacters, which are set aside for such use and which no library escapes.
"""

import re
from typing import NamedTuple

from natterjack_conversion.symbols import symbol_table

SUP, SUB, HIDDEN = "\ufdd0\ufdd1", "\ufdd2\ufdd3", "\ufdd4\ufdd5"  # each opens and closes
STRUCK, LABEL = "\ufdec\ufded", "\ufdee\ufdef"
NOTHING, SLIDE, HIDDEN_SLIDE, LINE_BREAK = "\ufdd6", "\ufdd7", "\ufdda", "\ufddb"
LINK_START = "\ufdea"
DOUBTFUL_TABLE = "\ufdeb"  # anywhere on a page that has one
TICKED, UNTICKED = "☒", "☐"
_MEANINGS = {
    SUP[0]: "<sup>",
    SUP[1]: "</sup>",
    SUB[0]: "<sub>",
    SUB[1]: "</sub>",
    HIDDEN[0]: "[hidden: ",
    HIDDEN[1]: "]",
    STRUCK[0]: "~~",
    STRUCK[1]: "~~",
    LABEL[0]: "",
    LABEL[1]: " ",
    TICKED: "[x]",
    "☑": "[x]",
    UNTICKED: "[ ]",
    LINE_BREAK: "<br>",
    LINK_START: "[",
    NOTHING: "",
    DOUBTFUL_TABLE: "",
    HIDDEN_SLIDE: "[hidden slide]",
    "\xad": "",  # a soft hyphen is not shown, but would split its word
}
_MARK = re.compile(f"[{''.join(_MEANINGS)}]")
_SEAMS = [re.compile(f"{pair[1]}([ *~]*){pair[0]}") for pair in (HIDDEN, SUP, SUB)]
_SEAMS.insert(1, re.compile(f"{STRUCK[1]}( *){STRUCK[0]}"))  # Markdown's own marks must nest
_PADDED = re.compile(f"(?<={STRUCK[0]}) +|(?<! ) ++(?={STRUCK[1]})")
_STRUCK_BY_LIBRARY = re.compile(r"(?<!\\)~~(?:\\.|[^\\\n])+?~~")
_STRUCK_MARK = re.compile(f"[{STRUCK}]")
# What opens the line, a library's own label, the markup that opens the text, and the right label.
_LABELLED = re.compile(
    rf"^([ >]*+(?:\[\^\w+\]: )?)(?:(#+ |[-*+] |\d+\. )([^\n{LABEL}]{{0,90}}?))??"
    rf"((?:<a id=[^<>]*></a>|[*~\[`])*+){LABEL[0]}([^\n{LABEL}]*){LABEL[1]} *([*~]*) *",
    re.MULTILINE,
)
_BOX_ON_WORD = re.compile(r"(?<=[☐☑☒])\ufe0f?(?=[\w(])|(?<=\w)(?=[☐☑☒])")


class Look(NamedTuple):
    """The formatting of a run of text, as far as it changes what the text says."""

    rise: int = 0  # above 0 for a superscript, below for a subscript
    font: str = ""
    is_hidden: bool = False
    is_struck: bool = False

    @property
    def matters(self) -> bool:
        return bool(self.rise or self.is_hidden or self.is_struck or symbol_table(self.font))

    @property
    def marks(self) -> tuple[str, str]:
        pairs = [HIDDEN] * self.is_hidden + [STRUCK] * self.is_struck
        pairs += [SUP if self.rise > 0 else SUB] * bool(self.rise)
        return "".join(pair[0] for pair in pairs), "".join(pair[1] for pair in reversed(pairs))


def mark(text: str, look: Look) -> str:
    if table := symbol_table(look.font):
        text = text.translate(table)
    if not (look.rise or look.is_hidden or look.is_struck) or not (core := text.strip()):
        return text
    before, _, after = text.partition(core)
    start, end = look.marks
    return f"{before}{start}{core}{end}{after}"


def mark_line_breaks(text: str) -> str:
    """For a sheet's cell, in which anydoc would turn a line break into a space."""
    return re.sub(r"(?<=\S)(?:(?:_x000D_|\r)?(?:\n|&#10;))+(?=\S)", LINE_BREAK, text)


def item_label(label: str) -> str:
    """Opens a numbered paragraph, and takes the place of the label that a library gives it."""
    return f"{LABEL[0]}{' '.join(label.split())}{LABEL[1]}" if label else ""


def _relabelled(line: re.Match[str]) -> str:
    opening, marker, guess, markup, label, rest = line.groups("")
    if len(guess) > len(label) + 20:  # text, and no label
        return line[0]
    if rest and markup.endswith(rest):  # only the label had it
        markup, rest = markup.removesuffix(rest), ""
    if heading := re.search(r"(?<!\S)#+ ", marker + guess):
        opening, marker = opening.lstrip(" "), heading[0]
    else:
        marker = "- " * bool(marker and not re.fullmatch(r"\d+\\?\.", label))
    return f"{opening}{marker}{label.replace(chr(92) + '.', '.')} {markup}{rest}"


def tick_box(is_ticked: object) -> str:
    return TICKED if is_ticked else UNTICKED


def slide_opening(number: int, *, is_hidden: bool) -> str:
    """A paragraph at which the Markdown is cut into slides."""
    return f"{SLIDE}{number}{SLIDE}{HIDDEN_SLIDE * is_hidden}"


def join_runs(text: str) -> str:
    """Editors split a word into several runs, each of which gets its own marks."""
    if not text.isascii():
        text = text.replace(NOTHING, "")
        for seam in _SEAMS:
            text = seam.sub(r"\1", text)
    return text


def unmark(markdown: str) -> str:
    if not _MARK.search(markdown):
        return markdown
    if STRUCK[0] in markdown:
        markdown = _STRUCK_BY_LIBRARY.sub(lambda span: _STRUCK_MARK.sub("", span[0]), markdown)
        markdown = _PADDED.sub("", markdown).replace(STRUCK, "")  # a format pads its number
        markdown = markdown.replace(f"| -{STRUCK[0]}", f"| {STRUCK[0]}-")  # a number's sign
    markdown = join_runs(markdown)
    if LABEL[0] in markdown:
        markdown = _LABELLED.sub(_relabelled, markdown).replace(f"{LABEL[1]} ", LABEL[1])
    return _MARK.sub(lambda found: _MEANINGS[found[0]], _BOX_ON_WORD.sub(" ", markdown))
