import io
import random

import pytest
from reportlab.lib.styles import getSampleStyleSheet
from reportlab.platypus import Paragraph, SimpleDocTemplate, Spacer, Table

from natterjack_conversion.facts import to_csv
from tests.documents.samples import CSV, PROSE, ROWS, read

GRID = [("GRID", (0, 0), (-1, -1), 0.5, "black")]
COLUMNS_ONLY = [
    ("BOX", (0, 0), (-1, -1), 0.5, "black"),
    ("LINEAFTER", (0, 0), (-1, -1), 0.5, "black"),
    ("LINEBELOW", (0, 0), (-1, 0), 0.5, "black"),
]
LONG = [["Id", "Name", "Sum"], *([str(n), f"item {n}", str(n * 3.5)] for n in range(20))]
TABLES = {
    "small": ([["Item", "Value"], ["a|b", "=1+2"]], GRID),
    "with empty cells": ([["Name", "Q1", "Q2"], ["Ann", "", "2"], ["", "5", ""], ["Cy", "1", "3"]], GRID),
    "long": (LONG, GRID),
    "long with no lines": (LONG, []),
    "with no lines between rows": (LONG, COLUMNS_ONLY),
    "with a merged cell": ([["Both ponds together", "", "Sum"], *ROWS], [*GRID, ("SPAN", (0, 0), (1, 0))]),
}


def page(*flowables):
    buffer = io.BytesIO()
    SimpleDocTemplate(buffer).build(list(flowables))
    return read(buffer.getvalue())


@pytest.mark.parametrize("case", TABLES)
def test_a_table_keeps_its_cells_and_takes_in_no_prose(case):
    rows, style = TABLES[case]
    heading = Paragraph("Census", getSampleStyleSheet()["Title"])
    result = page(heading, Paragraph(PROSE), Table(rows, style=style), Paragraph("That is all."))
    assert [table.csv for table in result.tables] == [to_csv(rows)]
    assert result.markdown.startswith(f"# Census\n\n{PROSE}\n\n|")
    assert result.markdown.endswith("|\n\nThat is all.")


def test_two_tables_on_a_page_stay_apart():
    result = page(
        Table(ROWS, style=GRID), Spacer(1, 24), Table([["Name", "Address"], ["Ann", "1 High St\nYork"]], style=GRID)
    )
    assert [table.csv for table in result.tables] == [CSV, "Name,Address\nAnn,1 High St York\n"]


def ruled(kind, start, end):
    return (kind, start, end, 0.5, "black")


RULINGS = {
    "a grid": GRID,
    "columns": COLUMNS_ONLY,
    "groups of rows": [*COLUMNS_ONLY, ruled("LINEBELOW", (0, 3), (-1, 3))],
    "rows in a box": [ruled("BOX", (0, 0), (-1, -1)), ruled("LINEBELOW", (0, 0), (-1, -1))],
    "between rows": [ruled("LINEBELOW", (0, 0), (-1, -2))],
    "all but the header": [ruled("BOX", (0, 0), (-1, -1)), ruled("GRID", (0, 1), (-1, -1))],
}


@pytest.mark.parametrize("ruling", RULINGS)
def test_a_random_table_with_wrapped_labels_keeps_its_rows_and_columns(ruling):
    def label(chance, most):
        return " ".join(
            chance.choices(["toad", "pond", "warden", "county", "survey"], k=chance.randint(1, most))
        ).capitalize()

    for seed in range(8):
        chance = random.Random(seed)
        width, align = chance.randint(2, 6), ("VALIGN", (0, 0), (-1, -1), chance.choice(["TOP", "MIDDLE", "BOTTOM"]))
        rows = [[label(chance, 3) for _ in range(width)]]
        rows += [
            [label(chance, 7), *(str(chance.randrange(9999)) for _ in range(width - 1))]
            for _ in range(chance.randint(5, 9))
        ]
        cells = [[Paragraph(cell) for cell in row] for row in rows]
        table = Table(cells, colWidths=[110] + [72] * (width - 1), style=[*RULINGS[ruling], align])
        assert [found.csv for found in page(Paragraph(PROSE), Spacer(1, 20), table).tables] == [to_csv(rows)], (
            f"seed {seed}"
        )
