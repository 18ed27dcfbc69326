"""White text is hidden only if nothing coloured can be behind it. Where shapes float is not known, so one is enough."""

import re

from natterjack_conversion.readers.trees import Element, ancestors, children, descendants, find, get, is_inside, name_of

_WHITE = re.compile("#?(?:f[a-f]){3}|white", re.IGNORECASE)
_EFFECTS = ("outline", "shadow", "emboss", "imprint", "textOutline", "textFill", "glow", "highlight")


def is_white(colour: str) -> bool:
    return bool(_WHITE.fullmatch(colour))


def _is_clear(colour: str) -> bool:
    return colour in ("", "auto", "transparent") or is_white(colour)


def docx_has_backdrop(root: Element) -> bool:
    """A page colour, or something that floats."""
    return (
        any(len(page) or not _is_clear(get(page, "color")) for page in children(root, "background"))
        or bool(descendants(root, "anchor", "framePr"))
        or any(
            "absolute" in shape.get("style", "") for picture in descendants(root, "pict", "object") for shape in picture
        )
    )


def docx_is_on_paper(run: Element, styles: dict[str, Element]) -> bool:
    """Whether neither the run nor what holds it has shading or an effect, of its own or from any part of a style."""
    if is_inside(run, "txbxContent"):
        return False
    holders = (run, *ancestors(run, "p", "tc", "tr", "tbl"))
    settings = [each for holder in holders for each in children(holder, "rPr", "pPr", "tcPr", "tblPrEx", "tblPr")]
    names = [
        "Normal",
        *(get(each, "val") for own in settings for each in children(own, "rStyle", "pStyle", "tblStyle")),
    ]
    for name in names:  # it grows
        if (style := styles.get(name)) is not None:
            settings.append(style)
            names += {get(find(style, "basedOn"), "val")} - set(names)
    return all(
        get(each, "val") in ("clear", "nil", "") and _is_clear(get(each, "fill"))
        if name_of(each) == "shd"
        else get(each, "val") in ("none", "0", "false")
        for own in settings
        for each in descendants(own, "shd", *_EFFECTS)
    )


def odt_has_backdrop(*roots: Element) -> bool:
    shapes = (each for root in roots for each in root.iter("*") if "drawing" in each.tag)
    return any(get(shape, "anchor-type") not in ("", "as-char") for shape in shapes) or any(
        odt_is_coloured(layout) for root in roots for layout in descendants(root, "page-layout")
    )


def odt_is_coloured(style: Element) -> bool:
    """Whether it sets a background, or an effect that makes white letters show."""
    return any(
        not _is_clear(get(each, "background-color"))
        or (get(each, "fill") not in ("", "none") and not is_white(get(each, "fill-color")))
        or (name_of(each) == "background-image" and bool(len(each) or get(each, "href")))
        or any(
            get(each, effect) not in ("", "none", "false") for effect in ("text-outline", "text-shadow", "font-relief")
        )
        for each in style.iter("*")
    )
