"""Prepares a DOCX for anydoc: what it would lose is written into the text as marks."""

from collections.abc import Callable
from functools import cached_property
from zipfile import ZipFile

from natterjack_conversion.draft import Draft
from natterjack_conversion.marks import Look, item_label, mark, tick_box
from natterjack_conversion.readers.package import Link, linked, links, names
from natterjack_conversion.readers.suites.charts import chart_markdown
from natterjack_conversion.readers.suites.docx_lists import labelled_paragraphs
from natterjack_conversion.readers.suites.drawing import mark_runs, paragraph_texts
from natterjack_conversion.readers.suites.fields import field_text
from natterjack_conversion.readers.suites.objects.embedded import OBJECT_LINKS, show_part
from natterjack_conversion.readers.suites.white_text import docx_has_backdrop, docx_is_on_paper, is_white
from natterjack_conversion.readers.trees import (
    Element,
    ancestors,
    children,
    descendants,
    find,
    get,
    is_inside,
    name_of,
    new,
    number,
    serialise,
    tree,
)  # fmt: skip
from natterjack_conversion.symbols import private_symbols, symbol_table

LEAST_RISE = 4  # half points, for text that is raised by hand
MOST_QUOTED = 80
_RISES = {"superscript": 1, "subscript": -1}
_SPACE = "{http://www.w3.org/XML/1998/namespace}space"
_FLOWS = {r"word/document\d*\.xml": "the body", r"word/(foot|end)notes\.xml": "the notes"}
_MARGINS = {r"word/header\d*\.xml": "Header", r"word/footer\d*\.xml": "Footer"}


def prepare_docx(archive: ZipFile, read_chunk: Callable[[str, Draft], str]) -> Draft:
    draft, styles = Draft(), _Styles(style_sheet := tree(archive, "word/styles.xml"), archive)
    commented: dict[str, str] = {}
    for pattern, place in _FLOWS.items():
        for name in names(archive, pattern):
            root = tree(archive, name)
            _mark_text(root, styles)
            _insert_parts(root, links(archive, name), archive, draft, read_chunk)
            _insert_objects(root, links(archive, name), archive, draft)
            for paragraph in _paragraphs(root):
                draft.expect(paragraph, place)
            commented |= _commented_texts(root)
            if descendants(root, "numPr", "pStyle"):
                for numbered, label in labelled_paragraphs(root, tree(archive, "word/numbering.xml"), style_sheet):
                    _label(numbered, label, styles)
            draft.has_merged_cells |= bool(descendants(root, "vMerge"))
            draft.parts[name] = serialise(root)
            for diagram in linked(archive, name, "diagramData"):
                mark_runs(data := tree(archive, diagram))
                draft.parts[diagram] = serialise(data)
                for text in paragraph_texts(data):
                    draft.expect(text, "a diagram")
    for pattern, label in _MARGINS.items():
        for name in names(archive, pattern):
            _mark_text(root := tree(archive, name), styles)
            _insert_parts(root, links(archive, name), archive, draft, read_chunk)
            _insert_objects(root, links(archive, name), archive, draft)
            draft.note(label, " ".join(_paragraphs(root)))
    _mark_text(comments := tree(archive, "word/comments.xml"), styles)
    for comment in children(comments, "comment"):
        subject = commented.get(get(comment, "id"))
        draft.note("Comment", " ".join(_paragraphs(comment)) + (f' (on "{subject}")' if subject else ""))
    return draft


class _Styles:
    def __init__(self, root: Element, archive: ZipFile | None = None) -> None:
        self._styles = {get(style, "styleId"): style for style in children(root, "style")}
        self._archive = archive
        self._white = {name for name, style in self._styles.items() if is_white(_colour(style))}
        self._applied: dict[tuple[str, Look], Look] = {}

    def applied(self, style_id: str, look: Look) -> Look:
        key = (style_id, look)
        if key not in self._applied:
            self._applied[key] = look  # ends a circle of styles that are based on each other
            if (style := self._styles.get(style_id)) is not None:
                base = self.applied(get(find(style, "basedOn"), "val"), look)
                self._applied[key] = _look(find(style, "rPr"), base, self)
        return self._applied[key]

    def is_heading(self, style_id: str) -> bool:
        style = self._styles.get(style_id)
        return bool(descendants(style, "outlineLvl")) or get(find(style, "name"), "val").lower().startswith("heading")

    def hides(self, run: Element, paragraph_style: str) -> bool:
        """Whether the run is white on white."""
        colour = _colour(run)
        for name in (get(find(run, "rPr", "rStyle"), "val"), paragraph_style) if self._white else ():
            for _ in range(20):  # parents may form a circle
                if colour or (style := self._styles.get(name)) is None:
                    break
                colour, name = _colour(style), get(find(style, "basedOn"), "val")
        return is_white(colour) and self._has_bare_pages and docx_is_on_paper(run, self._styles)

    @cached_property
    def _has_bare_pages(self) -> bool:
        if not (archive := self._archive):
            return False
        parts = names(archive, r"word/(document|header|footer)\d*\.xml")
        return not any(docx_has_backdrop(tree(archive, name)) for name in parts)


def _colour(owner: Element) -> str:
    return get(find(owner, "rPr", "color"), "val")


def _label(paragraph: Element, label: str, styles: _Styles) -> None:
    if not descendants(paragraph, "t", "oMath", "drawing"):
        return
    paragraph.insert(1, _run(paragraph, item_label(label) + " "))
    # In a cell, anydoc's own label couldn't be told from text. In a heading, it would go into the links to it.
    if is_inside(paragraph, "tc") or styles.is_heading(get(find(paragraph, "pPr", "pStyle"), "val")):
        for own in children(paragraph[0], "numPr"):
            paragraph[0].remove(own)
        paragraph[0].append(none := new(paragraph, "numPr"))
        none.append(key := new(paragraph, "numId"))
        key.set(key.tag.replace("numId", "val"), "0")


def _look(properties: Element | None, look: Look, styles: _Styles) -> Look:
    for setting in children(properties, "rStyle", "vertAlign", "rFonts", "vanish", "strike", "dstrike"):
        match name_of(setting):
            case "rStyle":
                look = styles.applied(get(setting, "val"), look)
            case "vertAlign":
                look = look._replace(rise=_RISES.get(get(setting, "val"), 0))
            case "rFonts":
                look = look._replace(font=get(setting, "ascii") or get(setting, "asciiTheme") or look.font)
            case "strike" | "dstrike":
                look = look._replace(is_struck=any(map(_is_on, children(properties, "strike", "dstrike"))))
            case _:
                look = look._replace(is_hidden=_is_on(setting))
    return look


def _is_on(flag: Element | None) -> bool:
    return flag is not None and get(flag, "val") not in ("0", "false", "off")


def _mark_text(root: Element, styles: _Styles) -> None:
    _join_drop_caps(root)
    _fill_fields(root)
    for art in descendants(root, "textpath"):  # WordArt, and so a watermark
        if get(art, "string") and (picture := next(ancestors(art, "pict"), None)) is not None:
            picture.addprevious(_text(picture, f" {get(art, 'string')} "))
    for paragraph in descendants(root, "p"):
        base = styles.applied(style := get(find(paragraph, "pPr", "pStyle"), "val"), Look())
        runs = [run for run in paragraph.iter(paragraph.tag[:-1] + "r") if next(ancestors(run, "p")) is paragraph]
        for run in runs:
            look = _look(find(run, "rPr"), base, styles)
            _mark_run(run, look._replace(is_hidden=True) if styles.hides(run, style) else look, is_alone=len(runs) == 1)
    for field in descendants(root, "ffData"):
        if (answer := _answer(field)) and (run := next(ancestors(field, "r"), None)) is not None:
            run.addprevious(_run(run, answer))
    for control in descendants(root, "sdt"):
        if (box := find(control, "sdtPr", "checkbox")) is not None:
            for text in descendants(find(control, "sdtContent"), "t")[:1]:
                text.text = tick_box(_is_on(find(box, "checked"))) + (text.text or "")[1:]
    for ruby in descendants(root, "ruby"):
        base_text, reading = (
            "".join(t.text or "" for t in descendants(find(ruby, n), "t")) for n in ("rubyBase", "rt")
        )
        ruby.getparent().replace(ruby, new(ruby, "t", f"{base_text}({reading})"))


def _mark_run(run: Element, look: Look, *, is_alone: bool) -> None:
    position = number(get(find(run, "rPr", "position"), "val"))
    for child in children(run, "t", "sym", "noBreakHyphen", "ptab"):
        kind = name_of(child)
        if kind == "t":
            if child.text and not child.text.isascii():  # such a character has the run's second font
                font = get(find(run, "rPr", "rFonts"), "hAnsi")
                child.text = child.text if symbol_table(look.font) else private_symbols(child.text, font)
            is_raised = abs(position) >= LEAST_RISE and len(child.text or "") <= 4 and not is_alone and not look.rise
            if is_raised or look.matters:
                child.text = mark(child.text or "", look._replace(rise=int(position)) if is_raised else look)
            continue
        if kind == "sym":
            text = mark(chr(max(int(get(child, "char", "20")[-4:], 16), 0x20)), look._replace(font=get(child, "font")))
        else:
            text = mark("-" if kind == "noBreakHyphen" else " ", look._replace(font=""))
        run.replace(child, _text(run, text))


def _text(like: Element, text: str) -> Element:
    element = new(like, "t", text)
    element.set(_SPACE, "preserve")
    return element


def _run(like: Element, text: str) -> Element:
    run = new(like, "r")
    run.append(_text(like, text))
    return run


def _fill_fields(root: Element) -> None:
    for simple in descendants(root, "fldSimple"):
        if not descendants(simple, "t", "sym") and (text := field_text(get(simple, "instr"))):
            simple.getparent().replace(simple, _run(simple, text))
    unended: list[list[Element]] = []
    for element in descendants(root, "fldChar", "instrText", "t", "sym") if descendants(root, "instrText") else ():
        stage = get(element, "fldCharType")
        if stage == "begin":
            unended.append([])
        elif unended and stage == "end":
            inside = unended.pop()
            if all(name_of(each) == "instrText" for each in inside) and (text := field_text(_instruction(inside))):
                element.getparent().addnext(_run(element, text))
        elif unended and not stage:
            unended[-1].append(element)


def _instruction(pieces: list[Element]) -> str:
    """An equation's letters may be raised, or in the Symbol font."""
    looks = (_look(find(piece.getparent(), "rPr"), Look(), _Styles(None)) for piece in pieces)
    texts = [piece.text or "" for piece in pieces]
    return "".join(map(mark, texts, looks) if "".join(texts).lstrip()[:3].upper() == "EQ " else texts)


def _answer(field: Element) -> str:
    """Tick boxes and drop-downs of the older kind keep their state in the field, and have no text."""
    if (box := find(field, "checkBox")) is not None:
        state = find(box, "checked")
        return tick_box(_is_on(find(box, "default") if state is None else state))
    entries = children(menu := find(field, "ddList"), "listEntry")
    chosen = int(number(get(find(menu, "result"), "val") or get(find(menu, "default"), "val")))
    return get(entries[chosen], "val") if 0 <= chosen < len(entries) else ""


def _join_drop_caps(root: Element) -> None:
    """Word keeps the large first letter in a paragraph of its own."""
    for frame in descendants(root, "framePr"):
        paragraph = frame.getparent().getparent()
        rest = next(paragraph.itersiblings(paragraph.tag), None)
        if get(frame, "dropCap") in ("drop", "margin") and rest is not None:
            start = int(find(rest, "pPr") is not None)
            rest[start:start] = [_run(paragraph, "".join(text.text or "" for text in descendants(paragraph, "t")))]
            paragraph.getparent().remove(paragraph)


def _insert_parts(
    root: Element, targets: dict[str, Link], archive: ZipFile, draft: Draft, read_chunk: Callable[[str, Draft], str]
) -> None:
    for element in descendants(root, "chart", "altChunk"):
        if not (link := targets.get(get(element, "id"))) or link.target not in archive.NameToInfo:
            continue
        if name_of(element) == "altChunk":
            paragraph = new(element, "p")
            paragraph.append(_run(element, draft.insert(read_chunk(link.target, draft) + "\n")))
            element.getparent().replace(element, paragraph)
        elif (drawing := next(ancestors(element, "drawing"), None)) is not None:
            placeholder = draft.insert(chart_markdown(tree(archive, link.target)))
            outer = drawing.getparent().getparent() if name_of(drawing.getparent()) == "Choice" else drawing
            outer.getparent().replace(outer, _text(drawing, placeholder))


def _insert_objects(root: Element, targets: dict[str, Link], archive: ZipFile, draft: Draft) -> None:
    unplaced = {key: link.target for key, link in targets.items() if link.kind in OBJECT_LINKS}
    for element in descendants(root, "OLEObject", "objectEmbed", "control"):
        key, frame = get(element, "id"), next(ancestors(element, "object", "pict"), None)
        if frame is not None and key in targets and frame.getparent() is not None:
            unplaced.pop(key, None)
            texts = [show_part(archive, targets[key].target, draft), get(find(frame, "shape"), "alt")]
            frame.addprevious(_text(frame, " ".join(filter(None, texts))))
            gone = element if descendants(frame, "txbxContent") else frame  # it may be grouped with text boxes
            gone.getparent().remove(gone)
    for name in unplaced.values():
        draft.note("Object", show_part(archive, name, draft))


def _paragraphs(root: Element) -> list[str]:
    """Without deleted text, and without formulas, which come out as LaTeX."""
    texts: dict[Element, list[str]] = {}
    breaks = ("tab", "br", "cr", "oMath", "footnoteReference", "endnoteReference", "drawing", "pict")
    for element in descendants(root, "t", *breaks):
        owner = next(ancestors(element, "p", "oMath", "del", "moveFrom", "pPr"), None)
        if owner is not None and name_of(owner) == "p":
            texts.setdefault(owner, []).append(element.text or "" if name_of(element) == "t" else " ")
    return ["".join(pieces) for owner, pieces in texts.items() if not is_inside(owner, "Fallback", "del", "moveFrom")]


def _commented_texts(root: Element) -> dict[str, str]:
    texts: dict[str, str] = {}
    if descendants(root, "commentRangeStart"):
        unended: set[str] = set()
        for element in descendants(root, "commentRangeStart", "commentRangeEnd", "t", "p"):
            if name_of(element) in ("t", "p"):
                for key in unended:
                    texts[key] = texts.get(key, "") + (element.text or "" if name_of(element) == "t" else " ")
                unended = {key for key in unended if len(texts[key]) <= MOST_QUOTED}
            else:
                (unended.add if name_of(element) == "commentRangeStart" else unended.discard)(get(element, "id"))
    return {key: text[:MOST_QUOTED] + "…" if len(text) > MOST_QUOTED else text for key, text in texts.items()}
