"""The labels of a DOCX's numbered paragraphs."""

from collections.abc import Iterator

from natterjack_conversion.numbering import MOST_LEVELS, Level, Numbering, WordList
from natterjack_conversion.readers.trees import Element, children, descendants, find, get, is_inside, number

_FIRSTS = {"lowerLetter": "a", "upperLetter": "A", "lowerRoman": "i", "upperRoman": "I", "decimalZero": "01"}
_FIRSTS |= {"ordinal": "1st", "russianLower": "а", "russianUpper": "А", "decimalEnclosedCircle": "①", "ganada": "가"}
_FIRSTS |= dict.fromkeys(("chineseCounting", "chineseCountingThousand", "japaneseCounting", "taiwaneseCounting"), "一")
_FIRSTS |= {"none": "", "bullet": ""}


def labelled_paragraphs(root: Element, definitions: Element, styles: Element) -> Iterator[tuple[Element, str]]:
    if not (lists := _lists(definitions)):
        return
    numbering, named = Numbering(), {get(style, "styleId"): style for style in children(styles, "style")}
    depths = {get(find(level, "pStyle"), "val"): get(level, "ilvl") for level in descendants(definitions, "lvl")}
    inherited: dict[str, tuple[str, str]] = {}
    for paragraph in descendants(root, "p"):
        own = find(paragraph, "pPr")
        if (style := _value(own, "pStyle")) not in inherited:
            inherited[style] = _of_style(style, named, depths)
        used = lists.get(_value(own, "numPr", "numId") or inherited[style][0])
        if (
            used
            and not children(find(own, "rPr"), "del", "moveFrom", "vanish")
            and not is_inside(paragraph, "Fallback")
        ):
            depth = int(number(_value(own, "numPr", "ilvl") or inherited[style][1]))
            if label := used.label(numbering, depth):
                yield paragraph, label


def _value(element: Element | None, *path: str) -> str:
    return get(find(element, *path), "val")


def _of_style(name: str, styles: dict[str, Element], depths: dict[str, str]) -> tuple[str, str]:
    """Its list and its level."""
    key = depth = ""
    for _ in range(20):  # parents may form a circle
        if (style := styles.get(name)) is not None:
            key = key or _value(style, "pPr", "numPr", "numId")
            depth = depth or _value(style, "pPr", "numPr", "ilvl") or depths.get(name, "")
            name = _value(style, "basedOn")
    return key, depth


def _lists(definitions: Element) -> dict[str, WordList]:
    abstract = {get(each, "abstractNumId"): each for each in children(definitions, "abstractNum")}
    of_styles = {name: each for each in abstract.values() if (name := _value(each, "styleLink"))}
    lists, shared = {}, dict[Element, dict[int, Level]]()
    for use in children(definitions, "num"):
        base = abstract.get(_value(use, "abstractNumId"))
        if (base := of_styles.get(_value(base, "numStyleLink"), base)) not in shared:
            shared[base] = _levels(base)
        restarts = {
            int(number(get(change, "ilvl"))): int(number(start))
            for change in children(use, "lvlOverride")
            if (start := _value(change, "startOverride"))
        }
        levels = shared[base] | _levels(use)
        levels = {n: level._replace(start=restarts.get(n, level.start)) for n, level in levels.items()}
        lists[get(use, "numId")] = WordList(base, levels, restarts)
    return lists


def _levels(owner: Element | None) -> dict[int, Level]:
    levels = {}
    for level in descendants(owner, "lvl")[:MOST_LEVELS]:
        kind = get(next(reversed(descendants(level, "numFmt")), None), "val")
        levels[int(number(get(level, "ilvl")))] = Level(
            _value(level, "lvlText") * (kind != "bullet"),
            _FIRSTS.get(kind, "1"),
            int(number(_value(level, "start"))),
            int(number(_value(level, "lvlRestart"), MOST_LEVELS)),
            find(level, "isLgl") is not None and _value(level, "isLgl") not in ("0", "false"),
        )
    return levels
