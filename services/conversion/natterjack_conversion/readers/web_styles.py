"""Just enough of CSS to tell what raises, lowers, strikes out or hides a text, and which font it has."""

import re

LEAST_SHIFTS = {"em": 0.2, "ex": 0.4, "%": 25, "pt": 3, "px": 4}
MOST_SHIFTED = 6  # characters; a longer text that is moved is a label or a badge
HIDING = re.compile(
    r"(?<![\w-])(?:display\s*:\s*none|visibility\s*:\s*hidden|font-size\s*:\s*0[a-z%]*\s*(?:;|$))", re.IGNORECASE
)
STRIKING = re.compile(r"text-decoration(?:-line)?\s*:[^;]{0,80}line-through", re.IGNORECASE)
_NAMED_RISE = re.compile(r"vertical-align\s*:\s*(super|sub)")
_SHIFT = re.compile(r"(?<![\w-])(vertical-align|top|bottom)\s*:\s*(-?\d{0,4}\.?\d{1,9})(em|ex|%|pt|px)")
_AT_TOP = re.compile(r"vertical-align\s*:\s*(?:text-)?top")
_SMALL = re.compile(r"font-size\s*:\s*(?:(?:x+-)?small|[4-8]\d%|0?\.[4-8]\d*em)")
_FONT = re.compile(r"(?<![\w-])(?:font-family\s*:|font\s*:[^;]{0,80}?\d[a-z%]+\s)\s*([^;,]+)", re.IGNORECASE)
_LAST_CLASS = re.compile(r"\.([\w-]+)\s*(?:,|$)")
_ONLY_CLASS = re.compile(r"(?:^|,)\s*+\w*+\.([\w-]+)\s*(?=,|$)")


def class_rules(css: str, *, is_whole: bool = False) -> dict[str, str]:
    """By the class that each selector ends with, or that is the whole of it. Later rules come first, as they win."""
    rules: dict[str, list[str]] = {}
    for block in reversed(css.split("}")):
        selectors, _, rule = block.rpartition("{")
        for name in (_ONLY_CLASS if is_whole else _LAST_CLASS).findall(selectors):
            rules.setdefault(name, []).append(rule)
    return {name: ";".join(each) for name, each in rules.items()}


def rise_of(style: str, length: int) -> int:
    """1 for a superscript and -1 for a subscript, given the length of the text."""
    style = style.lower()
    if named := _NAMED_RISE.search(style):
        return 1 if named[1] == "super" else -1
    for name, amount, unit in _SHIFT.findall(style):
        is_script = length <= MOST_SHIFTED or (name, unit) == ("top", "em")
        if is_script and 1 <= abs(float(amount)) / LEAST_SHIFTS[unit] < 5 and "absolute" not in style:
            return 1 if (float(amount) < 0) == (name == "top") else -1
    return int(length <= MOST_SHIFTED and bool(_AT_TOP.search(style) and _SMALL.search(style)))


def font_of(style: str) -> str:
    return found[1] if (found := _FONT.search(style)) else ""
