"""Prepares RTF for anydoc: what it would lose is written into the text as marks."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

from olefile import MAGIC

from natterjack_conversion.draft import Draft
from natterjack_conversion.marks import Look, item_label, mark, tick_box
from natterjack_conversion.readers.suites.fields import field_text
from natterjack_conversion.readers.suites.objects.embedded import show_file
from natterjack_conversion.readers.suites.rtf_colours import Colours, Palette

_TOKEN = re.compile(r"\\([a-zA-Z]+)(-?\d{1,10})? ?|((?:\\'[0-9a-fA-F]{2}|\\[\\{}]|[^\\{}])++)|\\(.)|[{}]", re.DOTALL)
_UNIT = re.compile(r"\\'([0-9a-fA-F]{2})|\\?([^\r\n])")
_NOTES = {"annotation": "Comment"} | {
    f"{n.lower()}{end}": n for n in ("Header", "Footer") for end in ("", "l", "r", "f")
}
# Groups whose text is no part of the flow. So are all that start with \*, except those that _FLOWING names.
_ASIDE = {"colortbl", "stylesheet", "info", "pict", "listtext", "pntext", "fldinst", "nonshppict", "shprslt", "sp"}
_ASIDE |= {"fonttbl", "xe", "tc", "mmath", "objdata", "ffl", "nonesttables", "listtable", "revtbl", "pn", "upr"}
_FLOWING = {"footnote", "shptxt", "dptxbxtext", "shpinst", "do"}
_GATHERED = ("ffl", "fldinst", "objdata", "sp", "listtext", "pntext")  # asides whose text is needed
_BREAKS = {"par", "cell", "nestcell", "row", "sect", "page", "line"}
_LETTERS = {"tab": " ", "emdash": "—", "endash": "–", "emspace": " ", "enspace": " ", "bullet": "•", "chftn": " "}
_LETTERS |= {"lquote": "‘", "rquote": "’", "ldblquote": "“", "rdblquote": "”", "_": "-", "~": "\xa0"}
_RISES = {"super": 1, "sub": -1, "nosupersub": 0}
_CHARSETS = {128: 932, 129: 949, 134: 936, 136: 950, 161: 1253, 162: 1254, 163: 1258, 177: 1255, 178: 1256}
_CHARSETS |= {186: 1257, 204: 1251, 222: 874, 238: 1250, 2: 1252, 77: 10000}
_STRIKES = ("strike", "striked")
_ITEM_LABEL = re.compile(
    r".*\d.*|\(?[^\W\d]+[.)、]|[IVXivx]{2,}|\w{2,} .*"
)  # a bullet may be a letter in a symbol font
_WORD_ART = "gtextUNICODE"
UNANSWERED = 25  # a form field's result when its default holds


@dataclass
class _Group:
    font: int = 0
    rise: int = 0
    is_hidden: bool = False
    is_deleted: bool = False
    is_struck: bool = False
    colours: Colours = field(default_factory=Colours)
    fallback: int = 1  # characters after each \u, for readers that don't know it
    aside: str = ""
    is_starred: bool = False
    is_drop_cap: bool = False
    text: list[str] = field(default_factory=list)  # shared with the enclosing group, unless this one is `kind`
    kind: str = ""


@dataclass
class _FormField:
    numbers: dict[str, int] = field(default_factory=dict)
    entries: list[str] = field(default_factory=list)
    instruction: str = ""

    def answer(self) -> str:
        if shown := field_text(self.instruction):
            return shown
        result = self.numbers.get("ffres", UNANSWERED)
        result = self.numbers.get("ffdefres", 0) if result == UNANSWERED else result
        if self.numbers.get("fftype") == 1:
            return tick_box(result)
        return self.entries[result] if 0 <= result < len(self.entries) else ""


def prepare_rtf(data: bytes) -> tuple[bytes, Draft]:
    source, position = data.decode("latin-1"), 0
    rewriter = _Rewriter(palette=Palette(source))
    while token := _TOKEN.search(source, position):
        position = token.end()
        if token[1] == "bin":
            position += max(int(token[2] or 0), 0)
            rewriter.output.append(source[token.start() : position])
        else:
            rewriter.output.append(rewriter.take(token))
    rewriter.end_text(rewriter.group)
    if data.count(b"FORMCHECKBOX") > data.count(b"\\fftype1"):
        rewriter.draft.warnings.append("The file has tick boxes, but doesn't say whether they are ticked.")
    rewriter.draft.has_merged_cells = b"\\clvmrg" in data
    return "".join(rewriter.output).encode("latin-1"), rewriter.draft


class _Rewriter:
    def __init__(self, *, is_marking: bool = True, palette: Palette | None = None) -> None:
        self._palette = palette or Palette("")
        self.draft, self._is_marking = Draft(), is_marking
        self.output: list[str] = []
        self.group = _Group()
        self._outer: list[_Group] = []
        self._fonts: dict[int, str] = {}
        self._code_pages: dict[int | None, int] = {None: 1252}
        self._default_font = self._to_skip = 0
        self._form = _FormField()
        self._field_result = self._object = self._label = ""

    def take(self, token: re.Match[str]) -> str:
        """What to write in place of the token."""
        word, parameter, text, symbol = token.groups()
        if text:
            return self._text(text)
        if word == "u":
            self._to_skip = self.group.fallback
            code = int(parameter or 0) % 65536
            if self.group.aside in _GATHERED[1:]:
                self.group.text.append(chr(code))
            return self._show(chr(code), _escaped(chr(code)))
        self._to_skip = 0
        if token[0] == "{":
            self._outer.append(self.group)
            self.group = replace(self.group, kind="", is_starred=False)
        elif token[0] == "}":
            return "}" + self._close()
        elif symbol == "*":
            self.group.is_starred = True
        elif (name := word or symbol) in _LETTERS:
            return self._show(_LETTERS[name], token[0], is_symbol=False)
        elif name in _BREAKS or name in "\r\n":
            if self.group.is_drop_cap:  # the large first letter has a paragraph of its own
                self.group.is_drop_cap = False
                return "{}"
            self.group.text.append("\n")
            self._label = self._label if name in ("line", "page") else ""
        elif word:
            self._control(word, None if parameter is None else int(parameter))
            if word in ("shptxt", "dptxbxtext"):  # anydoc would run a box's text into the paragraph around it
                return f"\\{word}\\line "
        return token[0]

    def _control(self, word: str, value: int | None) -> None:
        group = self.group
        is_starred, group.is_starred = group.is_starred, False
        group.colours = self._palette.applied(group.colours, word, value)
        if word in _NOTES or word in ("footnote", "shptxt", "dptxbxtext"):
            aside = group.aside if group.aside == "shprslt" else ""
            self.group = replace(group, kind=word, text=[], aside=aside, rise=0, is_hidden=False)
        elif word in ("ffl", "fldrslt") or (word in _GATHERED and not group.aside):
            group.kind, group.text, group.aside = word, [], group.aside if word == "fldrslt" else word
        elif word in _ASIDE or (is_starred and word not in _FLOWING and word != "cs"):
            group.aside = word if group.aside in ("", "fonttbl", "fldinst") else group.aside
        elif word == "object":
            group.kind = word
        elif word == "field":
            group.kind, self._form, self._field_result = word, _FormField(), ""
        elif word in _RISES:
            group.rise = _RISES[word]
        elif word in ("up", "dn"):
            group.rise = (1 if word == "up" else -1) * (value is None or value >= 4)
        elif word in ("v", "deleted"):
            setattr(group, "is_hidden" if word == "v" else "is_deleted", value != 0)
        elif word in _STRIKES:
            group.is_struck = value != 0
        elif word == "plain":
            group.is_struck = False
            group.font, group.rise, group.is_hidden, group.is_deleted = self._default_font, 0, False, False
        elif word in ("pard", "dropcapli"):
            group.is_drop_cap = bool(value)
        elif value is not None:
            self._number(word, value)

    def _number(self, word: str, value: int) -> None:
        if word == "f":
            self.group.font = value
        elif word == "uc":
            self.group.fallback = value
        elif word == "deff":
            self.group.font = self._default_font = value
        elif word == "ansicpg":
            self._code_pages[None] = value
        elif word == "fcharset" and value in _CHARSETS:
            self._code_pages[self.group.font] = _CHARSETS[value]
        elif word in ("fftype", "ffres", "ffdefres"):
            self._form.numbers[word] = value

    def _text(self, source: str) -> str:
        while self._to_skip and (unit := _UNIT.search(source)):
            source, self._to_skip = source[unit.end() :], self._to_skip - 1
        if self.group.aside not in ("", "fonttbl", "ffl"):
            if self.group.aside in _GATHERED:
                self.group.text.append(source if self.group.aside == "objdata" else self._decoded(source))
            return source
        text = self._decoded(source)
        if self.group.aside == "fonttbl":
            if text.strip(" ;"):
                self._fonts.setdefault(self.group.font, text.partition(";")[0])
            return source
        return self._show(text, source)

    def _decoded(self, source: str) -> str:
        if "\\" in source:
            source = _UNIT.sub(lambda unit: chr(int(unit[1], 16)) if unit[1] else unit[2], source)
        page = self._code_pages.get(self.group.font, self._code_pages[None])
        return re.sub("[\r\n]", "", source).encode("latin-1", "replace").decode(_codec(page), "replace")

    def _show(self, text: str, source: str, *, is_symbol: bool = True) -> str:
        group = self.group
        if group.aside not in ("", "ffl"):
            return source
        if group.is_deleted:  # a tracked change, which anydoc would show
            return "{}"
        font = self._fonts.get(group.font, "") if is_symbol else ""
        is_half = "\ud800" <= text[:1] <= "\udfff"  # nothing may come between a pair of surrogates
        look = Look(
            0 if group.is_drop_cap else group.rise, font, group.is_hidden or group.colours.hide, group.is_struck
        )
        marked = mark(text, look) if self._is_marking and not is_half else text
        group.text.append(marked)
        label, self._label = (self._label, "") if text else ("", self._label)
        return f"{{{_escaped(label)}}}" * bool(label) + (source if marked == text else _escaped(marked))

    def _close(self) -> str:
        closed, self.group = self.group, self._outer.pop() if self._outer else self.group
        if closed.kind == "ffl":
            self._form.entries.append(_joined(closed.text))
        elif closed.kind in ("listtext", "pntext"):  # the label as its writer showed it
            label = _joined(closed.text).strip()
            self._label = item_label(label) if self._is_marking and _ITEM_LABEL.fullmatch(label) else ""
        elif closed.kind == "fldinst":
            self._form.instruction = _joined(closed.text)
        elif closed.kind == "objdata":
            self._object = _object_text("".join(closed.text), self.draft)
        elif closed.kind == "object" and self._object:
            text, self._object = self._object, ""
            return self._show(text, _escaped(text), is_symbol=False)
        elif closed.kind == "sp":
            if (setting := _joined(closed.text).strip()).startswith(_WORD_ART):
                self.draft.note("WordArt", setting.removeprefix(_WORD_ART))
        elif closed.kind == "fldrslt":
            self._field_result = "".join(closed.text)
            self.group.text.append(self._field_result)
        elif closed.kind == "field":
            answer, self._form = self._form.answer(), _FormField()
            return self._show(answer, _escaped(answer), is_symbol=False) if not self._field_result.strip() else ""
        elif closed.kind not in ("", "object"):
            self.end_text(closed)
        return ""

    def end_text(self, group: _Group) -> None:
        if group.kind in _NOTES:
            self.draft.note(_NOTES[group.kind], _joined(group.text))
        elif margin := next((outer for outer in self._outer if outer.kind in _NOTES), None):
            margin.text += [" ", *group.text, " "]
        else:
            for paragraph in _joined(group.text).split("\n"):
                self.draft.expect(paragraph, "the body")


def wrapped_html(data: bytes) -> str:
    """Outlook keeps an HTML mail as RTF that holds its tags ([MS-OXRTFEX]). Empty for other RTF."""
    if b"\\fromhtml1" not in data[:200]:
        return ""
    rewriter, pieces, is_rtf_only = _Rewriter(is_marking=False), [], [False]
    for token in _TOKEN.finditer(data.decode("latin-1")):
        if token[0] in "{}":
            is_rtf_only = [*is_rtf_only, is_rtf_only[-1]] if token[0] == "{" else is_rtf_only[:-1] or [False]
        elif token[1] == "htmlrtf":
            is_rtf_only[-1] = token[2] != "0"
        elif token[1] == "htmltag":
            rewriter.group.is_starred = False
        rewriter.group.text = shown = list[str]()
        rewriter.take(token)
        pieces += [] if is_rtf_only[-1] or rewriter.group.aside else shown
    return _joined(pieces)


def _object_text(digits: str, draft: Draft) -> str:
    """After a header that names its program, an object is a compound file."""
    with suppress(ValueError):
        data = bytes.fromhex("".join(digits.split()))
        return show_file(data[data.index(MAGIC, 0, 1024) :], draft)
    return draft.unread_object()


def _joined(pieces: list[str]) -> str:
    return "".join(pieces).encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def _escaped(text: str) -> str:
    """With no fallback characters, as those of the source are dropped too."""
    units = memoryview(text.encode("utf-16-le", "surrogatepass")).cast("h")
    return "".join(f"\\uc0\\u{unit} " for unit in units)


def _codec(page: int) -> str:
    try:
        return codecs.lookup("mac-roman" if page == 10000 else f"cp{page}").name
    except LookupError:
        return "cp1252"
