"""Text in DrawingML: the shapes of slides and sheets, and charts and diagrams in any Office file."""

from natterjack_conversion.marks import Look, mark
from natterjack_conversion.readers.trees import Element, descendants, find, get, name_of, number, text_of
from natterjack_conversion.symbols import private_symbols


def mark_runs(root: Element, *, is_hidden: bool = False) -> None:
    for run in descendants(root, "r", "fld"):
        if (text := find(run, "t")) is not None and text.text and "math" not in run.tag:
            text.text = _marked(text.text, find(run, "rPr"), is_hidden)


def _marked(text: str, properties: Element | None, is_hidden: bool) -> str:
    text = private_symbols(text, get(find(properties, "sym"), "typeface"))
    baseline = get(properties, "baseline")
    percent = number(baseline) / (1 if baseline.endswith("%") else 1000)
    is_struck = get(properties, "strike") in ("sngStrike", "dblStrike")
    return mark(text, Look(int(percent / 5), get(find(properties, "latin"), "typeface"), is_hidden, is_struck))


def paragraph_texts(root: Element) -> list[str]:
    """Without formulas, which come out as LaTeX."""
    return [
        "".join(text_of(find(run, "t")) if name_of(run) in ("r", "fld") else " " for run in paragraph)
        for paragraph in descendants(root, "p")
    ]


def drawing_text(root: Element) -> str:
    mark_runs(root)
    return " ".join(paragraph_texts(root)).strip()
