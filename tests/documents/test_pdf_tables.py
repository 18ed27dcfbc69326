import io
import random
import re
from types import SimpleNamespace

import pytest
from reportlab.lib.styles import getSampleStyleSheet
from reportlab.platypus import Paragraph, SimpleDocTemplate, Spacer, Table

from natterjack_conversion.facts import to_csv
from natterjack_conversion.readers.pdfs import pdf, pdf_layout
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


def test_a_heading_that_reaches_across_two_columns_does_not_merge_them():
    rows = [["Pond", "Under one Over one", ""], *([f"Pond {n}", f"{n}.5", f"{n}.25"] for n in range(10, 20))]
    style = [ruled("BOX", (0, 0), (-1, -1)), ruled("LINEAFTER", (0, 0), (0, -1)), ruled("LINEBELOW", (0, 0), (-1, 0))]
    (found,) = page(Table(rows, colWidths=[60, 50, 50], style=style)).tables
    assert found.csv.endswith(to_csv(rows[1:]))


def test_an_underline_that_touches_a_border_starts_no_row():
    rows = [["Pond", "Note"], ["North", Paragraph("<u>Dry in May</u><br/>and in June")], ["South", "Wet"]]
    (found,) = page(Table(rows, colWidths=120, style=[*GRID, ("LEFTPADDING", (0, 0), (-1, -1), 1)])).tables
    assert found.csv == "Pond,Note\nNorth,Dry in May and in June\nSouth,Wet\n"


def random_page(seed):
    """Its flowables, the words outside its table, and the table's rows, whose every word has a q or a digit."""
    chance, styles, outside = random.Random(seed), getSampleStyleSheet(), []

    def text():
        words = chance.choices(re.findall("[a-z]{2,}", PROSE.lower()), k=chance.choice([3, 12, 45]))
        outside.extend(words)
        if len(words) == 3:
            return Paragraph(" ".join(words).title(), styles["Heading2"])
        words[1] = chance.choice(["{}", "<b>{}</b>", "<i>{}</i>"]).format(words[1])
        return Paragraph(" ".join(words) + ".", styles["BodyText"])

    width = chance.randint(2, 5)
    rows = [[f"Q{letter}" for letter in "abcde"[:width]]]
    rows += [
        [f"Quarry {n}", *(str(chance.randrange(9999)) for _ in range(width - 1))] for n in range(chance.randint(4, 16))
    ]
    table = Table(rows, style=RULINGS[chance.choice(["a grid", "columns", "groups of rows"])])
    above, below = ([text() for _ in range(chance.randint(1, 3))] for _ in range(2))
    return [*above, Spacer(1, 14), table, Spacer(1, 14), *below], outside, rows


def test_correcting_a_table_changes_nothing_outside_it(monkeypatch):
    def words(lines):
        return re.findall(r"\b[a-pr-z]+\b", " ".join(lines).lower())

    corrected = 0
    for seed in range(60):
        flowables, outside, rows = random_page(seed)
        result = page(*flowables)
        with monkeypatch.context() as patch:
            patch.setattr(pdf_layout, "ruled_grids", lambda *_: [])
            patch.setattr(pdf_layout, "grids_of_rows", lambda *_: [])
            patch.setattr(pdf_layout, "figure_tables", lambda *_: [])
            uncorrected = page(*random_page(seed)[0]).markdown
        lines = [line for line in result.markdown.split("\n") if line and not line.startswith("|")]
        assert ([table.csv for table in result.tables], words(lines)) == ([to_csv(rows)], outside), f"seed {seed}"
        # Left alone, a table's cells may run into the text or put it out of order. That can't stay.
        untouched = [line for line in uncorrected.split("\n") if line and not re.search(r"[Q\d|]", line)]
        if words(untouched) == outside:
            assert lines == untouched, f"seed {seed}"
            corrected += result.markdown != uncorrected
    assert corrected >= 10


def random_accounts(seed):
    """A table of figures with empty cells and few lines or none, and its style."""
    chance = random.Random(seed)
    width, gaps = chance.randint(1, 4), chance.choice([0, 0.15, 0.35])
    headings = chance.choice([["2019", "2020", "2021", "2022"], ["Net sum", "Gross sum", "Tax due", "Paid out"]])
    rows = [[chance.choice(["Item", ""]), *headings[:width]]]
    names = chance.sample(["Rent", "Wages", "Fuel", "Tools", "Seeds", "Water", "Feed", "Nets"], chance.randint(4, 8))
    for name in names:
        is_full = name in (names[0], names[-1])
        sums = [f"{chance.randint(1, 10 ** chance.randint(1, 5)):,}" for _ in range(width)]
        rows.append(
            [name + chance.choice(["", " and more"]), *(s * (is_full or chance.random() >= gaps) for s in sums)]
        )
    style = [("ALIGN", (1, 0), (-1, -1), chance.choice(["RIGHT", "LEFT", "CENTER"]))]
    style += [(side, (0, 0), (-1, -1), chance.choice([0, 3])) for side in ("TOPPADDING", "BOTTOMPADDING")]
    return rows, style + [ruled("LINEBELOW", (0, 0), (-1, 0))] * chance.randint(0, 1)


def test_each_figure_of_an_unruled_table_is_under_its_heading_and_beside_its_label():
    for seed in range(40):
        rows, style = random_accounts(seed)
        result = page(Paragraph(PROSE), Spacer(1, 12), Table(rows, style=style), Spacer(1, 12), Paragraph(PROSE))
        assert ([table.csv for table in result.tables], result.warnings) == ([to_csv(rows)], []), f"seed {seed}"


@pytest.mark.parametrize(
    "guess",
    ["|Ann Bo|11 21|12|\n|Cy|31|32|", "|Ann|11|12|\n|Bo||21|\n|Cy|31|32|", "|Ann|11 12||\n|Bo|21||\n|Cy|31|32|"],
    ids=["rows merged", "a figure shifted", "columns merged"],
)
def test_a_table_that_cannot_be_mended_and_misplaces_figures_gives_a_warning(monkeypatch, guess):
    laid_out = SimpleNamespace(markdown=f"|Name|In|Out|\n|---|---|---|\n{guess}", needs_ocr=False, ocr_reason="")
    monkeypatch.setattr(pdf, "_lay_out", lambda data: {0: laid_out})
    monkeypatch.setattr(pdf_layout, "figure_tables", lambda words: [])
    result = page(Table([["Name", "In", "Out"], ["Ann", "11", "12"], ["Bo", "21", ""], ["Cy", "31", "32"]]))
    assert ["page 1" in warning and "wrong label" in warning for warning in result.warnings] == [True]


UNRULED = {
    "units and ranges": [
        ["Test", "Result", "Range", "Flag"],
        ["Sodium", "140 mmol/L", "135-145", ""],
        ["Potassium", "5.9 mmol/L", "3.5-5.1", "H"],
        ["Urea", "", "2.5-7.8", ""],
        ["Glucose", "4.1 mmol/L", "", "L"],
    ],
    "labels in lower case": [
        ["name", "min", "max"],
        ["beta", "1", "2"],
        ["gamma", "", ""],
        ["delta", "3", "4"],
        ["eta", "7", "8"],
    ],
}


@pytest.mark.parametrize("case", UNRULED)
def test_an_unruled_row_with_empty_cells_stays_a_row(case):
    assert [table.csv for table in page(Table(UNRULED[case], colWidths=90)).tables] == [to_csv(UNRULED[case])]


def test_a_heading_over_several_unruled_columns_gives_a_warning():
    rows = [
        ["", "Spring", "", "Autumn", ""],
        ["Pond", *"ABCD"],
        *([name, *"1234"] for name in ("North", "South", "East")),
    ]
    style = [("SPAN", (1, 0), (2, 0)), ("SPAN", (3, 0), (4, 0)), ("ALIGN", (1, 0), (-1, 0), "CENTER")]
    assert "wrong label or heading" in page(Table(rows, style=style, colWidths=70)).warnings[0]
