"""The styles of an OpenDocument file, as far as they change what its text says."""

from collections.abc import Iterator

from natterjack_conversion.marks import HIDDEN, Look, mark
from natterjack_conversion.readers.suites.white_text import is_white, odt_is_coloured
from natterjack_conversion.readers.trees import Element, descendants, find, get, name_of, number


class Styles:
    def __init__(self, *roots: Element) -> None:
        self._styles = {get(style, "name"): style for root in roots for style in descendants(root, "style")}
        faces = [face for root in roots for face in descendants(root, "font-face")]
        self._fonts = {get(face, "name"): get(face, "font-family") for face in faces}
        self._looks: dict[tuple[str, Look], Look] = {}
        self.has_white = any(is_white(get(find(style, "text-properties"), "color")) for style in self._styles.values())

    def is_coloured(self, name: str) -> bool:
        return any(map(odt_is_coloured, self._lineage(name)))

    def _lineage(self, name: str) -> Iterator[Element]:
        for _ in range(20):  # parents may form a circle
            if (style := self._styles.get(name)) is None:
                break
            yield style
            name = get(style, "parent-style-name")

    def setting(self, name: str, group: str, attribute: str) -> str:
        return next(filter(None, (get(find(style, group), attribute) for style in self._lineage(name))), "")

    def master_of(self, name: str) -> str:
        return get(self._styles.get(name), "master-page-name", "Default")

    def applied(self, name: str, look: Look) -> Look:
        if (name, look) not in self._looks:
            keys = ("text-position", "font-name", "font-family", "display")
            position, face, family, display = (self.setting(name, "text-properties", key) for key in keys)
            rise = {"sup": 1, "sub": -1}.get(position[:3]) or int(number(position) / 5)
            font = self._fonts.get(face, face) or family or look.font
            lines = (self.setting(name, "text-properties", f"text-line-through-{key}") for key in ("style", "type"))
            line = next(filter(None, lines), "")
            is_hidden, is_struck = look.is_hidden or display == "none", line != "none" if line else look.is_struck
            self._looks[name, look] = Look(rise if position else look.rise, font, is_hidden, is_struck)
        return self._looks[name, look]


def mark_white(element: Element, styles: Styles, *, is_white_text: bool) -> None:
    name = get(element, "style-name")
    if "drawing" in element.tag or styles.is_coloured(name):
        return
    if colour := styles.setting(name, "text-properties", "color"):
        is_white_text = is_white(colour)
    is_white_text &= styles.setting(name, "text-properties", "use-window-font-color") != "true"

    def marked(text: str | None) -> str | None:
        return mark(text, Look(is_hidden=True)) if text and is_white_text and HIDDEN[0] not in text else text

    element.text = marked(element.text)
    for child in element:
        mark_white(child, styles, is_white_text=is_white_text and name_of(child) not in ("note", "annotation"))
        child.tail = marked(child.tail)
