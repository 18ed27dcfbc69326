"""The labels of a web page's numbered lists, from their attributes and from simple rules of CSS."""

import re

from natterjack_conversion.marks import HIDDEN, item_label, join_runs
from natterjack_conversion.numbering import MOST_LABEL, numeral
from natterjack_conversion.readers.trees import Element, ancestors, children, descendants, name_of, number, text_of

MOST_RULES, MOST_STEPS = 200, 6
NO_NUMBER = "-"
_FIRSTS = {
    "decimal": "1",
    "decimal-leading-zero": "01",
    "lower-greek": "α",
    "cjk-decimal": "一",
    "cjk-ideographic": "一",
}
_FIRSTS |= {"lower-alpha": "a", "lower-latin": "a", "upper-alpha": "A", "upper-latin": "A"}
_FIRSTS |= {"lower-roman": "i", "upper-roman": "I"}
_FIRSTS |= dict.fromkeys(("none", "disc", "circle", "square"), NO_NUMBER)
_TYPED_LABEL = re.compile(r"\s*(?:\(?\w{1,4}[.)]|\d+(?:\.\d+)+)\s")
_TYPE = re.compile(rf"list-style(?:-type)?\s*:[^;]{{0,200}}?(?<![\w-])({'|'.join(_FIRSTS)})(?![\w-])")
_CONTENT = re.compile(r"(?<![\w-])content\s*:([^;]{0,200}counters?\([^;]{0,400})")
_PIECE = re.compile(r"""(["'])(.*?)\1|counter(s?)\(\s*([\w-]+)\s*(?:,\s*(["'])(.*?)\5\s*)?(?:,\s*([\w-]+)\s*)?\)""")
_SELECTOR = re.compile(r"([\w\s.#>-]{1,300}?)(?:::?(?:before|marker))?")

Rules = list[tuple[list[str], str]]  # the steps of a selector, and a value; the strongest comes first


def label_lists(root: Element, css: str) -> None:
    """Each numbered list becomes one of bullets whose items start with their labels."""
    if not (lists := descendants(root, "ol", "ul")):
        return
    blocks = [block.rpartition("{")[::2] for block in re.sub(r"(?s)/\*.*?(?:\*/|\Z)", "", css).split("}")]
    types, contents = _rules(blocks, _TYPE), _rules(blocks, _CONTENT)
    counting = [rule for rule in types if _FIRSTS[rule[1]] != NO_NUMBER]
    lists = [
        owner
        for owner in lists
        if name_of(owner) == "ol" or (_first(owner, counting) and _first(owner, types) != NO_NUMBER)
    ]
    labels: dict[Element, str] = {}
    values: dict[Element, int] = {}
    for owner in lists:
        items, step = (
            [item for item in children(owner, "li") if not _is_hidden(item)],
            -1 if "reversed" in owner.attrib else 1,
        )
        value = int(number(owner.get("start", ""), len(items) if step < 0 else 1)) - step
        for item in items:
            value = values[item] = int(number(item.get("value", ""), value + step))
    counters: dict[str, int] = {}
    firsts = {owner: _first(owner, types) or "1" for owner in lists}
    for item in (item for item in descendants(root, "li") if item in values):
        if content := _matched(item, contents):
            path = [values[each] for each in (*reversed(list(ancestors(item, "li"))), item) if each in values]
            labels[item] = _generated(content, path, counters)
            continue
        first = _first(item, types) or firsts[item.getparent()]
        # A list that shows no numbers keeps them unless it has typed its own: a rule that isn't read may restore them.
        is_typed = first == NO_NUMBER and _TYPED_LABEL.match(text_of(item))
        labels[item] = "" if is_typed else f"{numeral(values[item], first)}."
    for owner in lists:
        items = children(owner, "li")
        is_plain = [labels.get(item) for item in items] == [f"{n}." for n in range(1, len(items) + 1)]
        if not is_plain or name_of(owner) == "ul" or next(ancestors(owner, "td", "th"), None) is not None:
            owner.tag = owner.tag[:-2] + "ul"
            for item in items:
                _prefix(item, item_label(labels.get(item, "")))


def _is_hidden(item: Element) -> bool:
    """A browser doesn't count such an item."""
    text = join_runs(text_of(item).strip())
    return text.startswith(HIDDEN[0]) and text.find(HIDDEN[1]) == len(text) - 1


def _prefix(item: Element, label: str) -> None:
    while not (item.text or "").strip() and len(item) and name_of(item[0]) in ("p", "div"):
        item = item[0]
    item.text = label + (item.text or "").lstrip()


def _first(element: Element, types: Rules) -> str:
    own = _TYPE.search(element.get("style", "").lower())
    attribute = element.get("type", "")
    return _FIRSTS.get(own[1] if own else _matched(element, types)) or attribute * (attribute in ("1", *"aAiI"))


def _generated(content: str, path: list[int], counters: dict[str, int]) -> str:
    """The last counter is taken to count the items. The others are as the last item that they counted left them."""
    pieces = _PIECE.findall(content)
    counters |= dict.fromkeys([piece[3] for piece in pieces if piece[3]][-1:], path[-1])
    label = ""
    for _, text, is_path, name, _, between, style in pieces:
        values = path if is_path else [counters.get(name, 1)] * bool(name)
        label += text + between.join(numeral(value, _FIRSTS.get(style, "1")) for value in values)
    return re.sub(r"\\[0-9a-fA-F]{1,6} ?", " ", label).strip()[:MOST_LABEL]


def _rules(blocks: list[tuple[str, str]], setting: re.Pattern[str]) -> Rules:
    rules = [
        (steps, found[1])
        for selectors, body in reversed(blocks)
        if (found := setting.search(body))
        for selector in selectors.rpartition("{")[2].split(",")
        if (simple := _SELECTOR.fullmatch(selector.strip()))
        and len(steps := simple[1].replace(">", " > ").split()) <= MOST_STEPS
    ]
    return sorted(rules[:MOST_RULES], key=lambda rule: [*(-"".join(rule[0]).count(s) for s in "#."), -len(rule[0])])


def _matched(element: Element, rules: Rules) -> str:
    return next((value for steps, value in rules if _matches(element, steps)), "")


def _matches(element: Element, steps: list[str]) -> bool:
    """Each step takes the nearest ancestor that fits it."""
    above, is_next = iter([element, *element.iterancestors()]), True
    for step in reversed(steps):
        if step != ">":
            wanted = set(re.findall(r"[.#]?[\w-]+", step))
            for each in above:
                if wanted <= {name_of(each), f"#{each.get('id')}", *(f".{n}" for n in each.get("class", "").split())}:
                    break
                if is_next:
                    return False
            else:
                return False
        is_next = step == ">"
    return True
