"""The order in which a person reads the shapes on a slide."""

from collections.abc import Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")
MOST_SHAPES = 400  # more is a drawing
OVERLAP = 0.1  # of a shape's size: frames are often drawn larger than their text


class Shape(NamedTuple, Generic[T]):
    content: T
    text: str
    box: tuple[float, float, float, float] | None  # left, top, right, bottom
    is_title: bool = False


def in_reading_order(shapes: Sequence[Shape[T]]) -> list[T]:
    """The title, then the text by columns and rows. Shapes with no text or no place keep their order, at the end."""
    titles = [shape for shape in shapes if shape.is_title]
    placed = [shape for shape in shapes if not shape.is_title and shape.box and shape.text.strip()]
    others = [shape for shape in shapes if not shape.is_title and not (shape.box and shape.text.strip())]
    return [shape.content for shape in (*titles, *_ordered(placed), *others)]


def _ordered(shapes: list[Shape[T]]) -> Iterator[Shape[T]]:
    groups = [] if len(shapes) > MOST_SHAPES else _columns(shapes) or _bands(shapes)
    if len(groups) < 2:
        yield from sorted(shapes, key=lambda shape: (_span(shape, 1)[0], _span(shape, 0)[0]))
    else:
        for group in groups:
            yield from _ordered(group)


def _columns(shapes: list[Shape[T]]) -> list[list[Shape[T]]]:
    """Nothing when no gap runs from top to bottom, or when the shapes are labels beside their values."""
    columns, rows = _split(shapes, 0), _split(shapes, 1)
    if len(columns) < 2:
        return []
    if len(rows) < 2:
        return columns
    if not {id(shape) for shape in columns[0]} & {id(shape) for shape in rows[0]}:  # a heading over the middle
        return []
    if all(len(row) > 1 for row in rows):
        first, second = (max(_span(shape, 0)[1] - _span(shape, 0)[0] for shape in column) for column in columns[:2])
        labels = all(shape.text.rstrip().endswith(":") or len(shape.text.strip()) < 3 for shape in columns[0])
        figures = sum(2 * sum(map(str.isdigit, shape.text)) >= len(shape.text.strip()) for shape in columns[-1])
        has_words = any(shape.text.strip()[0].isalpha() for shape in columns[0][1:])
        if first < 0.6 * second or labels or (figures >= max(2, len(rows) - 1) and has_words):
            return []
    return columns


def _bands(shapes: list[Shape[T]]) -> list[list[Shape[T]]]:
    """Rows, of which those that go on in the same columns stay together."""
    rows = _split(shapes, 1)
    bands = rows[:1]
    for row in rows[1:]:
        joined = bands[-1] + row
        if len(joined) < len(shapes) and 1 < len(_split(bands[-1], 0)) == len(_columns(joined)):
            bands[-1] = joined
        else:
            bands.append(row)
    return bands


def _split(shapes: list[Shape[T]], axis: int) -> list[list[Shape[T]]]:
    groups: list[list[Shape[T]]] = []
    reach = 0.0
    for shape in sorted(shapes, key=lambda shape: _span(shape, axis)):
        start, end = _span(shape, axis)
        margin = OVERLAP * (end - start)
        if not groups or start + margin > reach:
            groups.append([])
            reach = end - margin
        groups[-1].append(shape)
        reach = max(reach, end - margin)
    return groups


def _span(shape: Shape[T], axis: int) -> tuple[float, float]:
    assert shape.box
    return shape.box[axis], shape.box[axis + 2]
