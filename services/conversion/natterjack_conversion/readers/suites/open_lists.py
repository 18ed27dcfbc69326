"""The labels of an OpenDocument file's numbered lists. anydoc also counts an item that only holds a deeper list."""

from lxml import etree

from natterjack_conversion.marks import item_label
from natterjack_conversion.numbering import MOST_LEVELS, Level, Numbering
from natterjack_conversion.readers.trees import (
    Element,
    children,
    descendants,
    get,
    is_inside,
    name_of,
    number,
)  # fmt: skip


def label_lists(body: Element, *sources: Element) -> None:
    styles = {get(style, "name"): _levels(style) for root in sources for style in descendants(root, "list-style")}
    numbering, keys, latest = Numbering(), dict[str, Element](), dict[str, Element]()
    for outer in descendants(body, "list"):
        if name_of(outer.getparent()) in ("list-item", "list-header") or is_inside(outer, "tracked-changes"):
            continue
        style = get(outer, "style-name")
        continued = latest.get(style, outer) if get(outer, "continue-numbering") == "true" else outer
        key = latest[style] = keys.get(get(outer, "continue-list"), continued)
        if name := get(outer, "id"):
            keys[name] = key
        if _label(outer, key, 0, styles.get(style, {}), styles, numbering) and is_inside(outer, "table-cell"):
            # There, anydoc's own labels couldn't be told from text
            etree.strip_tags(outer, "{*}list", "{*}list-item", "{*}list-header")
            for block in list(outer):
                outer.addprevious(block)
            outer.getparent().remove(outer)


def _label(
    owner: Element,
    key: Element,
    depth: int,
    levels: dict[int, Level],
    styles: dict[str, dict[int, Level]],
    numbering: Numbering,
) -> bool:
    """Whether any item got a label."""
    levels, has_label = styles.get(get(owner, "style-name"), levels), False
    for item in children(owner, "list-item", "list-header"):
        if (
            name_of(item) == "list-item"
            and len(blocks := children(item, "p", "h", "list"))
            and name_of(blocks[0]) != "list"
        ):
            value = int(number(start)) if (start := get(item, "start-value")) else None
            if label := numbering.label(key, styles.get(get(item, "style-override"), levels), depth, value):
                blocks[0].text, has_label = item_label(label) + (blocks[0].text or ""), True
        for inner in children(item, "list"):
            has_label |= _label(inner, key, depth + 1, levels, styles, numbering)
    return has_label


def _levels(style: Element) -> dict[int, Level]:
    levels: dict[int, Level] = {}
    for level in children(style, "list-level-style-number"):
        depth, first = min(int(number(get(level, "level"), 1)), MOST_LEVELS), get(level, "num-format").partition(",")[0]
        shown = range(max(depth - int(number(get(level, "display-levels"), 1)), 0), depth)
        pattern = ".".join(f"%{n + 1}" for n in shown if n + 1 == depth or levels.get(n, Level(first="")).first)
        levels[depth - 1] = Level(
            f"{get(level, 'num-prefix')}{pattern}{get(level, 'num-suffix')}" * bool(first),
            first,
            int(number(get(level, "start-value"), 1)),
            doubles=get(level, "num-letter-sync") == "true",
        )
    return levels
