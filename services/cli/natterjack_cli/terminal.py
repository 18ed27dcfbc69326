"""Text for a terminal."""

import re
from collections.abc import Sequence
from decimal import Decimal

import click

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A user's or a model's text must not steer the terminal."""
    return _CONTROL.sub("", text)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    def cell(value: object) -> str:
        text = "-" if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)
        return " ".join(printable(text).split())

    lines = [list(headings), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())
