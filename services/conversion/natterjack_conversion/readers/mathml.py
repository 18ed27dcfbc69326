"""MathML as one line of text: sqrt(x<sup>2</sup>+1)/2."""

import re

from natterjack_conversion.marks import SUB, SUP
from natterjack_conversion.readers.trees import Element, get, name_of

_SIMPLE = re.compile(r"\d+(\.\d+)?|[^\W\d]")
_INVISIBLE = dict.fromkeys(range(0x2061, 0x2065), " ")  # the operators between "sin" and "x", or "2" and "x"


def math_text(element: Element) -> str:
    kind = name_of(element).rpartition(":")[2]
    if kind in ("annotation", "annotation-xml", "mphantom"):
        return ""
    if not len(element):
        return " " if kind == "mspace" else (element.text or "").strip().translate(_INVISIBLE)
    parts = [math_text(child) for child in element]
    first, second, third = [*parts, "", ""][:3]
    match kind:
        case "msqrt":
            return root(joined(parts))
        case "mroot":
            return root(first, second)
        case "mfrac" if re.fullmatch(r"0(\.0+)?[a-z]*", get(element, "linethickness")):
            return f"{first} choose {second}"
        case "mfrac":
            return fraction(first, second)
        case "msup" | "mover":
            return first + script(second, SUP)
        case "msub" | "munder":
            return first + script(second, SUB)
        case "msubsup" | "munderover":
            return first + script(second, SUB) + script(third, SUP)
        case "mmultiscripts":
            names = [name_of(child).rpartition(":")[2] for child in element]
            split = names.index("mprescripts") if "mprescripts" in names else len(names)
            return _scripts(parts[split + 1 :]) + first + _scripts(parts[1:split])
        case "mfenced":
            separator = get(element, "separators", ",").strip()[:1]
            return get(element, "open", "(") + separator.join(parts) + get(element, "close", ")")
        case "mtable":
            return f"[{'; '.join(parts)}]"
        case "mtr" | "mlabeledtr":
            return ", ".join(parts)
    return joined(parts)


def joined(parts: list[str]) -> str:
    """Neighbours that would run into one word or number are kept apart."""
    text = ""
    for part in filter(None, parts):
        runs_on = text[-1:].isalnum() and (part[0].isdigit() or (part[0].isalpha() and len(part) > 1))
        text += " " * runs_on + part
    return text


def root(text: str, degree: str = "") -> str:
    return f"sqrt({text})" if degree in ("", "2") else f"root({text}, {degree})"


def fraction(above: str, below: str) -> str:
    return f"({_grouped(above)}/{_grouped(below)})"


def _grouped(text: str) -> str:
    return text if _SIMPLE.fullmatch(text) else f"({text})"


def script(text: str, marks: str) -> str:
    return f"{marks[0]}{text}{marks[1]}" if text else ""


def _scripts(parts: list[str]) -> str:
    return "".join(script(part, SUP if index % 2 else SUB) for index, part in enumerate(parts))
