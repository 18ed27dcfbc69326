"""Prepares HTML, and an EPUB's chapters, for the libraries: what they would lose is written into the text as marks."""

import copy
import posixpath
from urllib.parse import unquote
from zipfile import ZipFile

from natterjack_conversion.draft import Draft
from natterjack_conversion.marks import Look, mark, tick_box
from natterjack_conversion.readers.mathml import math_text
from natterjack_conversion.readers.package import bare_text, names, part
from natterjack_conversion.readers.trees import (
    Element,
    ancestors,
    children,
    descendants,
    name_of,
    number,
    replace_with_text,
    serialise,
    text_of,
    tree,
)  # fmt: skip
from natterjack_conversion.readers.web_lists import label_lists
from natterjack_conversion.readers.web_styles import HIDING, STRIKING, class_rules, font_of, rise_of

MOST_REPEATS = 200_000  # cells; a span is a number, and so costs the file nothing
_SILENT = {"head", "script", "style", "template", "noscript", "iframe", "object", "datalist", "rp", "noframes"}
_SILENT |= {"audio", "video", "canvas", "noembed", "title", "xml"}
_INLINE = {"a", "abbr", "b", "big", "cite", "code", "del", "em", "font", "i", "ins", "kbd", "mark", "s", "small"}
_INLINE |= {"span", "strike", "strong", "sub", "sup", "tt", "u", "var", "wbr", "nobr", "time", "bdi", "bdo", "dfn"}


def prepare_epub(archive: ZipFile) -> Draft:
    draft = Draft()
    css = "".join(part(archive, name) for name in names(archive, r".*\.css"))
    for book in names(archive, r".*\.opf")[:1]:
        contents = tree(archive, book)
        files = {item.get("id"): unquote(item.get("href", "")) for item in descendants(contents, "item")}
        for chapter in descendants(contents, "itemref"):
            name = posixpath.normpath(posixpath.join(posixpath.dirname(book), files.get(chapter.get("idref"), "")))
            if descendants(root := tree(archive, name), "body"):
                prepare_page(root, draft, name, css, is_book=True)
                draft.parts[name] = serialise(root)
    return draft


def prepare_page(root: Element, draft: Draft, place: str, css: str = "", *, is_book: bool = False) -> None:
    css += "".join(text_of(style) for style in descendants(root, "style"))
    rules = class_rules(css)
    # On the web, what a class hides depends on the screen and on scripts. In a book it is just hidden.
    hiding = {name for name, rule in rules.items() if HIDING.search(rule)} if is_book else set()
    for element in root.iter("*") if hiding else ():
        if hiding.intersection(element.get("class", "").split()):
            element.attrib.update({"class": "", "hidden": ""})
    # Of ".done .title", the last class alone doesn't say that a text is struck out.
    striking = class_rules(css, is_whole=True)
    rules = {
        name: STRIKING.sub("", rule) + ";" + "".join(STRIKING.findall(striking.get(name, "")))
        for name, rule in rules.items()
    }
    rules = {name: rule for name, rule in rules.items() if rise_of(rule, 0) or font_of(rule) or STRIKING.search(rule)}
    for element in list(root.iter("*")):
        _spell_out(element, is_book=is_book)
    for element in descendants(root, "input", "select", "textarea", "svg", "progress", "meter"):
        replace_with_text(element, f" {_shown_value(element)} ")
    passages = [""]
    _mark_text(root, rules, passages)
    for text in passages:
        draft.expect(text, place)
    label_lists(root, css)
    room = MOST_REPEATS
    for table in descendants(root, "table"):
        room = _repeat_merged_cells(table, room)


def _spell_out(element: Element, *, is_book: bool) -> None:
    kind = name_of(element).rpartition(":")[2]
    if kind == "math":
        replace_with_text(element, math_text(element))
    elif kind == "rt" and is_book and not children(element.getparent(), "rp"):
        replace_with_text(element, f"({text_of(element)})")
    elif not element.attrib:
        return
    elif kind == "script" and element.get("type", "").startswith("math/tex"):
        replace_with_text(element, f"${text_of(element).strip()}$")
    elif element.get("class") == "katex-html" and element.getprevious() is not None:  # it draws the MathML before it
        replace_with_text(element)
    elif kind == "iframe" and element.get("srcdoc"):
        replace_with_text(element, f" {' '.join(bare_text(element.get('srcdoc').replace('<', ' <')).split())} ")
    elif kind != "input" and element.get("aria-checked") in ("true", "false"):
        element.text = f"{tick_box(element.get('aria-checked') == 'true')} {element.text or ''}"


def _shown_value(control: Element) -> str:
    match name_of(control), control.get("type", "").lower():
        case "svg", _:
            return " ".join(text_of(text) for text in descendants(control, "text"))
        case "textarea", _:
            return text_of(control)
        case "progress" | "meter", _:
            return text_of(control).strip() or f"{control.get('value', '?')} of {control.get('max', '1')}"
        case "select", _:
            options = descendants(control, "option")
            chosen = [option for option in options if "selected" in option.attrib]
            shown = chosen if "multiple" in control.attrib else chosen[-1:] or options[:1]
            return ", ".join(option.get("label") or (option.text or "").strip() for option in shown)
        case _, "checkbox" | "radio":
            return tick_box("checked" in control.attrib)
        case _, "hidden" | "password" | "image" | "file":
            return ""
    return str(control.get("value", ""))


def _mark_text(root: Element, rules: dict[str, str], passages: list[str]) -> None:
    """Also collects the text, block by block. A loop, as unclosed tags nest deeper than Python's stack."""
    stack = [(root, Look(), False)]
    while stack:
        element, outer, is_ended = stack.pop()
        kind = name_of(element) if isinstance(element.tag, str) else "script"
        if kind not in _INLINE:
            passages.append("")
        if is_ended or kind in _SILENT:
            if element.tail:
                element.tail = mark(element.tail, outer)
                passages[-1] += element.tail
            continue
        look = _look(element, kind, outer, rules)
        if element.text:
            element.text = mark(element.text, look)
            passages[-1] += element.text
        stack += [(element, outer, True), *((child, look, False) for child in reversed(element))]


def _look(element: Element, kind: str, look: Look, rules: dict[str, str]) -> Look:
    if kind in ("sup", "sub"):
        element.tag = element.tag.removesuffix(kind) + "span"
        if look.rise:  # marks don't nest
            element.text = ("^" if kind == "sup" else "_") + (element.text or "")
        look = look._replace(rise=look.rise or (1 if kind == "sup" else -1))
    if not element.attrib:
        return look
    own = element.get("style", "")
    style = ";".join([own, *(rules.get(name, "") for name in element.get("class", "").split())])
    if kind in _INLINE and ":" in style and (rise := rise_of(style, len(text_of(element).strip()))):
        look = look._replace(rise=rise)
    if font := font_of(style) or element.get("face", "").partition(",")[0]:
        look = look._replace(font=font)
    if STRIKING.search(style):
        look = look._replace(is_struck=True)
    if element.attrib.pop("hidden", None) is not None or HIDING.search(own):
        element.attrib.pop("style", None)  # or the library would drop it
        look = look._replace(is_hidden=True)
    return look


def _repeat_merged_cells(table: Element, room: int) -> int:
    """Returns the room that is left."""
    hanging: dict[int, tuple[Element, int]] = {}  # by column: a cell from above, and how many more rows it spans
    group = None
    for row in (row for row in descendants(table, "tr") if next(ancestors(row, "table")) is table):
        if row.getparent() is not group:
            group, hanging = row.getparent(), {}
        own = children(row, "td", "th")
        if not hanging and not any("rowspan" in cell.attrib for cell in own):
            continue
        cells, column, has_text = [], 0, any(text_of(cell).strip() for cell in own)
        above, hanging = hanging, {}
        while own or above:
            if above and (min(above) <= column or not own):
                source, rows = above.pop(min(above))
                room -= 1 + len(text_of(source)) // 100
                is_repeated = has_text and room > 0 and not descendants(source, "table")
                cell = copy.deepcopy(source) if is_repeated else source.makeelement(source.tag, source.attrib)
            else:
                source = cell = own.pop(0)
                rows = int(number(cell.attrib.pop("rowspan", ""), 1)) or MOST_REPEATS  # 0 is to the group's end
            if rows > 1 and room > 0:
                hanging[column] = (source, rows - 1)
            cells.append(cell)
            column += max(int(number(cell.get("colspan", ""), 1)), 1)
        row.extend(cells)
    return room
