"""Word's fields that show something but save no result: the instruction is all there is."""

import re

from natterjack_conversion.marks import SUB, SUP, Look, mark
from natterjack_conversion.readers.mathml import fraction, root, script

MOST_STEPS = 200
_SYMBOL = re.compile(r"\s*SYMBOL\s+(0x[\da-f]{1,4}|\d{1,5})", re.IGNORECASE)
_FONT = re.compile(r'\\f\s*(?:"([^"]*)"|(\S+))')
_BUTTON = re.compile(r"\s*(?:MACRO|GOTO)BUTTON\s+\S+\s(.*)", re.IGNORECASE | re.DOTALL)
_EQUATION = re.compile(r"\s*EQ\s(.*)", re.IGNORECASE | re.DOTALL)
_INNERMOST = re.compile(r"((?:\\[a-z]+ ?-?\d* ?(?:\\[^a-z])?)*)\(([^()]*)\)", re.IGNORECASE)
_LITERALS = {"(": "\ufddc", ")": "\ufddd", ",": "\ufdde", ";": "\ufddf"}  # noncharacters, while brackets are paired


def field_text(instruction: str) -> str:
    """Empty for any other field."""
    if symbol := _SYMBOL.match(instruction):
        code = int(symbol[1], 16 if "x" in symbol[1].lower() else 10)
        font = "".join(found.groups("")) if (found := _FONT.search(instruction)) else ""
        letter = bytes([code]).decode("cp1252", "replace") if code < 256 else chr(code)
        return mark(letter, Look(font=font)) if code >= 32 and not 0xD800 <= code < 0xE000 else ""
    if button := _BUTTON.match(instruction):
        return button[1].strip()
    if equation := _EQUATION.match(instruction):
        return _equation(re.sub(r'\\\*\s*(?:"[^"]*"|\S+)', "", equation[1]))
    return ""


def _equation(text: str) -> str:
    text = re.sub(r"\\([(),;])", lambda found: _LITERALS[found[1]], text)
    for _ in range(MOST_STEPS):
        text, count = _INNERMOST.subn(_switch, text)
        if not count:
            break
    return text.translate({ord(stand_in): sign for sign, stand_in in _LITERALS.items()}).strip()


def _switch(found: re.Match[str]) -> str:
    switches, parts = found[1].lower(), [part.strip() for part in re.split(";" if ";" in found[2] else ",", found[2])]
    first, second, third = [*parts, "", ""][:3]
    match switches[:2]:
        case "\\f":
            text = fraction(first, second)
        case "\\r":
            text = root(parts[-1], first if second else "")
        case "\\s":
            text = script(first, SUB if "\\do" in switches else SUP) + script(second, SUB)
        case "\\i":
            sign = "∑" if "\\su" in switches else "∏" if "\\pr" in switches else "∫"
            text = f"{sign}{script(first, SUB)}{script(second, SUP)} {third}"
        case "\\o":  # one text printed over another, such as a reading above its word
            text = "".join(sorted(parts, key=lambda part: part.startswith((SUP[0], SUB[0]))))
        case "\\x" | "\\d" | "\\l":
            text = found[2]
        case _:
            text = f"({found[2]})"
    return text.translate({ord(sign): stand_in for sign, stand_in in _LITERALS.items()})
