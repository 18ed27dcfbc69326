import io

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
