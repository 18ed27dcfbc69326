"""XML as trees. Elements and attributes go by their local names, as each format has several namespaces for them."""

import re
from collections.abc import Iterator
from html.entities import name2codepoint
from typing import Any
from zipfile import ZipFile

from lxml import etree

from natterjack_conversion.readers.package import part

Element = Any
_PARSER = etree.XMLParser(
    encoding="utf-8", resolve_entities=False, no_network=True, recover=True, remove_comments=True, remove_pis=True,
    huge_tree=True,
)  # fmt: skip
_ENTITY = re.compile(r"&(\w+);")


def parse(xml: str) -> Element:
    """An empty element for what is no XML. Of entities, only HTML's are expanded."""
    xml = _ENTITY.sub(lambda found: f"&#{code};" if (code := name2codepoint.get(found[1])) else found[0], xml)
    try:
        root = etree.fromstring(xml.encode(errors="replace"), _PARSER)
    except etree.XMLSyntaxError:
        root = None
    if root is None:
        return etree.Element("nothing")
    if name_of(root) != "html" and any(error.type_name == "ERR_TAG_NOT_FINISHED" for error in _PARSER.error_log):
        raise ValueError("The XML is cut off.")
    etree.strip_elements(root, etree.Entity, with_tail=False)
    return root


def tree(archive: ZipFile, name: str) -> Element:
    return parse(part(archive, name))


def serialise(root: Element) -> str:
    return str(etree.tostring(root, encoding="unicode"))


def name_of(element: Element) -> str:
    return str(element.tag.rpartition("}")[2])


def get(element: Element | None, attribute: str, default: str = "") -> str:
    for key, value in element.items() if element is not None else ():
        if key == attribute or key.endswith(f"}}{attribute}"):
            return str(value)
    return default


def find(element: Element | None, *path: str) -> Element | None:
    for name in path:
        if element is not None:
            element = next(element.iterchildren(f"{{*}}{name}"), None)
    return element


def children(element: Element | None, *names: str) -> list[Element]:
    return [] if element is None else list(element.iterchildren(*(f"{{*}}{name}" for name in names)))


def descendants(element: Element | None, *names: str) -> list[Element]:
    return [] if element is None else list(element.iter(*(f"{{*}}{name}" for name in names)))


def ancestors(element: Element, *names: str) -> Iterator[Element]:
    return iter(element.iterancestors(*(f"{{*}}{name}" for name in names)))


def is_inside(element: Element, *names: str) -> bool:
    return next(ancestors(element, *names), None) is not None


def text_of(element: Element | None) -> str:
    return "" if element is None else "".join(element.itertext())


def new(like: Element, name: str, text: str | None = None) -> Element:
    """An element in the namespace of another."""
    element = like.makeelement(like.tag.removesuffix(name_of(like)) + name)
    element.text = text
    return element


def replace_with_text(element: Element, text: str = "") -> None:
    parent, before = element.getparent(), element.getprevious()
    if parent is None:
        return
    if before is None:
        parent.text = f"{parent.text or ''}{text}{element.tail or ''}"
    else:
        before.tail = f"{before.tail or ''}{text}{element.tail or ''}"
    parent.remove(element)


def number(text: str, default: float = 0) -> float:
    """The number that a text starts with."""
    return float(found[0]) if (found := re.match(r"\s*-?\d{1,15}(\.\d+)?", text)) else default
