"""Text that a reader takes as withdrawn, or doesn't see."""

from datetime import date

import openpyxl
import pytest
import xlwt
from openpyxl.formatting.rule import CellIsRule
from openpyxl.styles import Font

from tests.documents import samples
from tests.documents.samples import read, saved
from tests.documents.writers import Run, as_excel_2003, odf, word

VALUES = [
    (-12.5, "General", "-12.5"),
    (0.25, "0%", "25%"),
    (-1234.5, "#,##0.00;(#,##0.00)", "(1,234.50)"),
    (date(2024, 3, 1), "dd.mm.yyyy", "01.03.2024"),
    (date(2024, 3, 1), "mm-dd-yy", "2024-03-01"),
    (2.5, "_(0.0_)", "2.5"),
    ("old", "@", "old"),
]


@pytest.mark.parametrize("kind", ["xls", "xlsx", "ods"])
def test_struck_cells_and_runs_are_marked(kind):
    result = read(samples.saved_file(f"struck.{kind}"))
    assert (result.markdown.split("\n")[-1], result.warnings) == ("| keep ~~struck~~ end | ~~whole~~ | ~~12.5~~ |", [])


@pytest.mark.parametrize("name", ["steps.pptx", "steps.odp", *(f"clauses.{k}" for k in ("doc", "docx", "odt", "rtf"))])
def test_struck_text_is_marked_once(name):
    assert "keep ~~struck~~ end" in read(samples.saved_file(name)).markdown


def struck_xlsx():
    book = openpyxl.Workbook()
    for row, (value, code, _) in enumerate(VALUES, 1):
        book.active.append([value, value])
        book.active.cell(row, 1).number_format = book.active.cell(row, 2).number_format = code
        book.active.cell(row, 2).font = Font(strike=True)
    return book


def struck_xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("S")
    for row, (value, code, _) in enumerate(VALUES):
        for column in (0, 1):
            sheet.write(
                row, column, value, xlwt.easyxf(f"font: struck_out {column}", code.replace("mm-dd-yy", "M/D/YY"))
            )
    return book


@pytest.mark.parametrize("book", [struck_xlsx, struck_xls])
def test_a_struck_number_keeps_its_format(book):
    markdown = read(saved(book())).markdown
    assert [shown for _, _, shown in VALUES if f"| {shown} | ~~{shown}~~ |" not in markdown] == []


def test_a_rule_that_strikes_cells_out_gives_a_warning():
    book = struck_xlsx()
    book.active.conditional_formatting.add("A1:A2", CellIsRule("lessThan", ["0"], font=Font(strike=True)))
    assert "strikes out some cells of sheet 1" in read(saved(book)).warnings[0]


def test_struck_text_in_excel_2003_and_by_css_is_marked():
    assert "a ~~b~~" in read(as_excel_2003([[Run("a <S>b</S>")]])).markdown
    css = "<style>.was {text-decoration: line-through} .done .job {text-decoration: line-through}</style>"
    page = f'<html>{css}<body><p><span class="was">$9</span> <span class="job">$7</span></p></body></html>'
    assert read(page.encode()).markdown == "~~$9~~ $7"


@pytest.mark.parametrize("kind", ["doc", "docx", "odt", "rtf"])
def test_white_text_on_paper_is_hidden(kind):
    assert read(samples.saved_file(f"clauses.{kind}")).markdown.endswith("a [hidden: white] b")


SHADE = '<w:shd w:val="clear" w:fill="1F3864"/>'
WHITE = '<w:p><w:pPr>{}</w:pPr><w:r><w:rPr><w:color w:val="FFFFFF"/>{}</w:rPr><w:t>Toads</w:t></w:r></w:p>'
CELL = f"<w:tbl><w:tblPr>{{}}</w:tblPr><w:tr><w:tc><w:tcPr>{{}}</w:tcPr>{WHITE.format('', '')}</w:tc></w:tr></w:tbl>"
SHAPE = '<w:p><w:r><w:pict><rect xmlns="urn:schemas-microsoft-com:vml" style="position:absolute"/></w:pict></w:r></w:p>'
RTF = r"{\rtf1\ansi{\colortbl;\red255\green255\blue255;\red0\green0\blue99;}%s\cf1 Toads\par}"
ODT = (
    '<style:style style:name="w" style:family="paragraph"><style:paragraph-properties fo:background-color="#000063"/>'
    '<style:text-properties fo:color="#ffffff"/></style:style>'
)
SEEN = {
    "a shaded paragraph": lambda: word(WHITE.format(SHADE, "")),
    "a highlight": lambda: word(WHITE.format("", '<w:highlight w:val="black"/>')),
    "a shaded cell": lambda: word(CELL.format("", SHADE)),
    "a table's style": lambda: word(CELL.format('<w:tblStyle w:val="DarkList"/>', "")),
    "a floating shape": lambda: word(SHAPE + WHITE.format("", "")),
    "shading in RTF": lambda: (RTF % r"\cbpat2").encode(),
    "a shape in RTF": lambda: (RTF % r"{\shp{\*\shpinst}}").encode(),
    "shading in ODT": lambda: odf("text", '<text:p text:style-name="w">Toads</text:p>', ODT),
}


@pytest.mark.parametrize("case", SEEN)
def test_white_text_that_may_have_colour_behind_it_is_not_hidden(case):
    markdown = read(SEEN[case]()).markdown
    assert ("Toads" in markdown, "hidden" in markdown) == (True, False)


def test_white_text_in_a_bare_cell_is_hidden():
    assert "[hidden: Toads]" in read(word(CELL.format("", ""))).markdown
