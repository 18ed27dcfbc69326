"""Forms, comments, charts and other content that has no place in plain text."""

import io
import re
import struct
import zipfile
from datetime import date

import docx
import openpyxl
import pptx
import pytest
import xlwt
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from openpyxl.comments import Comment
from pptx.chart.data import CategoryChartData, XyChartData
from pptx.enum.chart import XL_CHART_TYPE

from natterjack_conversion.shapes import Shape, in_reading_order
from tests.documents import samples
from tests.documents.samples import PROSE, read, saved, zipped
from tests.documents.writers import odf, word

RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
MERGED = "| North | Mill | 12 |\n| North | Quarry | 7"
RICH = "Dose 5 × 10<sup>6</sup> of H<sub>2</sub>O, 20 µg, age ≥ 12, range 5-10, [x] yes"


def saved_by_libreoffice(name):
    result = read(samples.saved_file(name))
    assert not [each for each in result.warnings if not re.search("embedded objects|The file has tick", each)]
    return result.markdown.replace("\u2011", "-")


@pytest.mark.parametrize("kind", ["doc", "docx", "odt", "rtf"])
def test_a_letter_says_the_same_in_each_format(kind):
    markdown = saved_by_libreoffice(f"letter.{kind}")
    wanted = [RICH, "x<sup>3</sup> and [hidden: secret words] shown", "Once upon a time", "Blood: O minus", MERGED]
    wanted += ["Boxed 10<sup>9</sup>", "Note m<sup>3</sup>", "> Header: Dune Trust", "> Comment: Check this sum"]
    wanted += ["[x] Diabetic [ ] Smoker"] * (kind != "rtf")  # LibreOffice saves no state for these in RTF
    assert [text for text in wanted if text not in markdown] == []


@pytest.mark.parametrize("kind", ["ppt", "pptx", "odp"])
def test_a_talk_says_the_same_in_each_format(kind):
    markdown = saved_by_libreoffice(f"talk.{kind}")
    assert markdown.startswith(f"For\n\ncheap\n\n{RICH} **bold**\n\nAgainst\n\nslow\n\n> Speaker words")
    assert "> Comment: Slide remark\n\n[hidden slide]\n\nWithdrawn\n\nAbove table\n\n| Region" in markdown
    assert MERGED in markdown


@pytest.mark.parametrize("kind", ["xls", "xlsx", "ods"])
def test_a_workbook_says_the_same_in_each_format(kind):
    markdown = saved_by_libreoffice(f"census.{kind}")
    wanted = [RICH, MERGED, "| 2024 | c | d |", "[Site](https://example.org/mill)", "> Text box: Sheet box"]
    wanted += ["> Comment on C4: true figure is 6", "| x | y |\n| --- | --- |\n\n> Comment on A1: second note"]
    assert [text for text in wanted if text not in markdown] == []


def field(settings):
    begin = f'<w:fldChar w:fldCharType="begin"><w:ffData>{settings}</w:ffData></w:fldChar>'
    return f'<w:r>{begin}</w:r><w:r><w:fldChar w:fldCharType="end"/></w:r>'


def bare_field(instruction):
    begin, end = (f'<w:r><w:fldChar w:fldCharType="{stage}"/></w:r>' for stage in ("begin", "end"))
    return f"{begin}<w:r><w:instrText>{instruction}</w:instrText></w:r>{end}"


def rtf(body):
    return rb"{\rtf1\ansi " + body + b"}"


def rtf_field(settings):
    return rb"{\field{\*\fldinst FORM {\*\formfield{" + settings + rb"}}}{\fldrslt }}"


DROP_DOWN = '<w:ddList><w:result w:val="1"/><w:listEntry w:val="A"/><w:listEntry w:val="O minus"/></w:ddList>'
CONTROL = '<w:sdtPr><w14:checkbox><w14:checked w14:val="1"/></w14:checkbox></w:sdtPr>'
DROP_CAP = '<w:p><w:pPr><w:framePr w:dropCap="drop"/></w:pPr><w:r><w:t>O</w:t></w:r></w:p>'
SYMBOL = r'SYMBOL 109 \f "Symbol"'
WORD_2003 = (
    '<w:wordDocument xmlns:w="http://schemas.microsoft.com/office/word/2003/wordml" xmlns:wx="x"><w:body><wx:sect><w:p>'
    '<w:r><w:t>10</w:t></w:r><w:r><w:rPr><w:vertAlign w:val="superscript"/></w:rPr><w:t>6</w:t></w:r>'
    "<w:r><w:footnote><w:p><w:r><w:t>Cells</w:t></w:r></w:p></w:footnote></w:r></w:p></wx:sect></w:body></w:wordDocument>"
)
FLAT_PACKAGE = (
    '<pkg:package xmlns:pkg="http://schemas.microsoft.com/office/2006/xmlPackage">'
    '<pkg:part pkg:name="/word/document.xml">'
    '<pkg:xmlData><w:document xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"><w:body><w:p><w:r>'
    "<w:t>Toads</w:t></w:r></w:p></w:body></w:document></pkg:xmlData></pkg:part></pkg:package>"
)
CASES = {
    "a Word drop-down": (word(f"<w:p>{field(DROP_DOWN)}</w:p>"), "O minus"),
    "a Word tick box's default": (word(f"<w:p>{field('<w:checkBox><w:default/></w:checkBox>')}</w:p>"), "[x]"),
    "a Word content control": (
        word(f"<w:p><w:sdt>{CONTROL}<w:sdtContent><w:r><w:t>x</w:t></w:r></w:sdtContent></w:sdt></w:p>"),
        "[x]",
    ),
    "a Word symbol": (word('<w:p><w:r><w:sym w:font="Symbol" w:char="F0B3"/><w:t>12</w:t></w:r></w:p>'), "≥12"),
    "a Word drop cap": (word(f"{DROP_CAP}<w:p><w:r><w:t>nce</w:t></w:r></w:p>"), "Once"),
    "a Word symbol field": (word(f"<w:p>{bare_field(SYMBOL)}</w:p>"), "µ"),
    "a Word equation field": (word("<w:p>" + bare_field(r"EQ \f(1,\r(2))") + "</w:p>"), "(1/(sqrt(2)))"),
    "a watermark": (
        word('<w:p><w:r><w:pict><textpath xmlns="urn:schemas-microsoft-com:vml" string="DRAFT"/></w:pict></w:r></w:p>'),
        "DRAFT",
    ),
    "Word 2003 XML": (WORD_2003.encode(), "10<sup>6</sup> \\[footnote: Cells]"),
    "a Word package as XML": (FLAT_PACKAGE.encode(), "Toads"),
    "an RTF symbol field": (rtf(rb'20 {\field{\*\fldinst SYMBOL 109 \\f "Symbol" \\s 12}{\fldrslt\f3}}g'), "20 µg"),
    "deleted RTF text": (rtf(rb"Pay {\deleted 9}{\revised 5}0"), "Pay 50"),
    "control characters in HTML": (
        b"<p>The <b>toad</b> \4sings&#5; in the dunes at night</p>",
        "The **toad** sings in the dunes at night",
    ),
    "an RTF drop cap": (rtf(rb"\pard\dropcapli3\dropcapt1 O\par\pard nce\par"), "Once"),
    "RTF tick boxes": (
        rtf(rtf_field(rb"\fftype1\ffres25\ffdefres1") + b"Dry " + rtf_field(rb"\fftype1\ffres0") + b"Wet"),
        "[x] Dry [ ] Wet",
    ),
    "an RTF drop-down": (rtf(rtf_field(rb"\fftype2\ffres1{\*\ffl A}{\*\ffl O minus}")), "O minus"),
    "RTF in a code page": (rtf(rb"\ansicpg1251 \'c4\'e0{\super \'e4}\u-10179?\u-9160?"), "Да<sup>д</sup>🐸"),
    "an ODT tick box": (
        odf(
            "text",
            '<office:forms><form:form><form:checkbox form:id="k" form:label="Dry" form:current-state="checked"/>'
            '</form:form></office:forms><text:p><draw:control draw:control="k"/></text:p>',
        ),
        "[x] Dry",
    ),
    "HTML inputs": (
        b"<p>Name <input value=Odile><input type=password value=x> <input type=radio> Dry"
        b"<select><option>Kent<option selected>Fife</select></p>",
        "Name Odile [ ] Dry Fife",
    ),
    "MathML": (
        b"<p><math><mfrac><msqrt><msup><mi>x</mi><mn>2</mn></msup></msqrt><mn>2</mn></mfrac></math></p>",
        "((sqrt(x<sup>2</sup>))/2)",
    ),
    "a style sheet's superscript": (
        b"<style>.s{vertical-align:super}</style><p>10<i class=s>6</i></p>",
        "10*<sup>6</sup>*",
    ),
    "other styles that raise or lower": (
        b"<style>span.a,span.b{vertical-align:super}</style><p>10<span class=a>6</span> "
        b'10<span style="position:relative;top:-4pt">7</span> H<span style="vertical-align:-30%">2</span> '
        b'<span style="vertical-align:1px">5</span> <span style="font:12pt Symbol">m</span></p>',
        "10<sup>6</sup> 10<sup>7</sup> H<sub>2</sub> 5 µ",
    ),
    "a power of a power": (b"<p>2<sup>3<sup>4</sup></sup></p>", "2<sup>3^4</sup>"),
    "a formula that KaTeX also draws": (
        b"<p><span><math><msup><mn>10</mn><mn>6</mn></msup></math></span><span class=katex-html>106</span></p>",
        "10<sup>6</sup>",
    ),
    "controls made of other elements": (
        b"<p><span role=checkbox aria-checked=true>Dry</span> <progress value=3 max=9></progress></p>",
        "[x] Dry 3 of 9",
    ),
    "an item with its own number": (b"<ol><li>Fee<li value=12>Rent<li>Tax</ol>", "1. Fee\n12. Rent\n13. Tax"),
    "a mail whose lines are cut inside words": (
        b"From: a@b.c\nTo: d@e.f\nContent-Type: text/plain; format=flowed; delsp=yes\n\nPay 12 \n34",
        "- **From:** a@b.c\n- **To:** d@e.f\n\nPay 1234",
    ),
    "text after the page's end": (b"<html><body><p>one</p></body></html><p>two</p>", "one\n\ntwo"),
    "merged HTML cells": (
        b"<table><tr><th>A<th>B<th>C<tr><td>1<td rowspan=2>2<td>3<tr><td>4<td>5</table>",
        "| A | B | C |\n| --- | --- | --- |\n| 1 | 2 | 3 |\n| 4 | 2 | 5 |",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_what_markup_means_is_written_out(case):
    data, markdown = CASES[case]
    result = read(data)
    assert (result.markdown, result.warnings) == (markdown, [])


def test_a_symbol_that_is_not_known_gives_a_warning():
    result = read(word('<w:p><w:r><w:sym w:font="Webdings" w:char="F0E9"/></w:r></w:p>'))
    assert (result.markdown, "not known" in result.warnings[0]) == ("\ufffd", True)


def test_a_tick_box_with_no_state_gives_a_warning():
    assert "tick boxes" in read(rtf(rb"{\field{\*\fldinst FORMCHECKBOX}{\fldrslt }}Dry")).warnings[0]


def test_a_word_95_file_is_read_in_its_own_code_page():
    text = "Жабы поют в дюнах тёплыми ночами"
    header = struct.pack("<2H20x2I20xI", 0xA5DC, 0x65, 0x300, 0x301 + len(text), len(text) + 1).ljust(0x300, b"\0")
    result = read(samples.compound({"WordDocument": header + f"{text}\r".encode("cp1251")}))
    assert (result.markdown.lstrip("# "), "may be missing" in result.warnings[0]) == (text, True)


def test_a_word_comment_says_what_it_is_on():
    document = docx.Document()
    document.add_comment(document.add_paragraph("It costs ").add_run("40 EUR"), "Too much")
    assert read(saved(document)).markdown == 'It costs 40 EUR\n\n> Comment: Too much (on "40 EUR")'


def test_an_embedded_chunk_is_read_in_its_place_and_an_embedded_workbook_at_the_end():
    document = docx.Document()
    first = document.add_paragraph("Before")
    document.add_paragraph("After")
    chunk = Part(PackURI("/word/chunk.html"), "text/html", b"<p>The rent is <b>950</b></p>", document.part.package)
    key = document.part.relate_to(chunk, f"{RELATIONS}/aFChunk")
    first._p.addnext(first._p.makeelement(first._p.tag[:-1] + "altChunk", {f"{{{RELATIONS}}}id": key}))
    book = Part(PackURI("/word/embeddings/a.xlsx"), "application/zip", samples.xlsx(A=samples.ROWS), chunk.package)
    document.part.relate_to(book, f"{RELATIONS}/package")
    embedded = f"> Object: [embedded file: a.xlsx]\n\n## Embedded file: a.xlsx\n\n## A\n\n{samples.TABLE}"
    assert read(saved(document)).markdown == f"Before\n\nThe rent is **950**\n\nAfter\n\n{embedded}"


def test_charts_give_their_dates_and_points_and_each_slide_is_a_page():
    deck, by_day, points = pptx.Presentation(), CategoryChartData(), XyChartData()
    by_day.categories = [date(2026, 3, 1)]
    by_day.add_series("Share", [0.25])
    points.add_series("Depth").add_data_point(1.5, 27)
    for kind, data in ((XL_CHART_TYPE.LINE, by_day), (XL_CHART_TYPE.XY_SCATTER, points)):
        deck.slides.add_slide(deck.slide_layouts[6]).shapes.add_chart(kind, 0, 0, 900_000, 900_000, data)
    tables = [(table.page, table.csv) for table in read(saved(deck)).tables]
    assert tables == [(1, "Category,Share\n2026-03-01,0.25\n"), (2, "X,Depth\n1.5,27\n")]


@pytest.mark.parametrize(
    ("boxes", "order"),
    [
        ({"For": (0, 0, 4, 1), "Against": (5, 0, 9, 1), "cheap": (0, 2, 4, 5), "slow": (5, 2, 9, 5)}, [0, 2, 1, 3]),
        ({"Name:": (0, 0, 4, 1), "Odile": (5, 0, 9, 1), "Pond:": (0, 2, 4, 3), "Mill": (5, 2, 9, 3)}, [0, 1, 2, 3]),
        ({"foot": (0, 8, 9, 9), "right": (5, 2, 9, 7), "left": (0, 2, 4, 7), "head": (0, 0, 9, 1)}, [3, 2, 1, 0]),
    ],
    ids=["columns", "labels", "columns between a head and a foot"],
)
def test_shapes_are_read_as_they_stand(boxes, order):
    assert in_reading_order([Shape(n, text, box) for n, (text, box) in enumerate(boxes.items())]) == order


def test_a_link_on_a_number_or_in_a_formula_is_kept():
    book = openpyxl.load_workbook(io.BytesIO(samples.xlsx(A=[["a", "b"], [1, 2]])))
    book["A"]["A2"].hyperlink, book["A"]["B2"].comment = "https://example.org/1", Comment("Counted twice", "Ann")
    with zipfile.ZipFile(io.BytesIO(saved(book))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    formula = b'<c r="B2" t="str"><f>HYPERLINK("https://example.org/2","two")</f><v>two</v>'
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = parts[sheet].replace(b'<c r="B2" t="n"><v>2</v>', formula)
    assert read(zipped(parts)).markdown.endswith(
        "| 1 | [two](https://example.org/2) |\n\n> Link in A2: https://example.org/1\n\n> Comment on B2: Counted twice"
    )


def test_an_old_workbook_whose_strings_fill_many_records_keeps_each_ones_formatting():
    book = xlwt.Workbook()
    sheet, raised = book.add_sheet("S"), xlwt.easyfont("escapement superscript")
    texts = [f"{'жз'[n % 2] * (n % 3)}{PROSE} {n}" for n in range(400)]
    for row, text in enumerate(texts):
        sheet.write_rich_text(row, 0, [text, ("2", raised)])
    result = read(saved(book))
    assert [line for line in result.markdown.split("\n") if "toad" in line] == [f"| {t}<sup>2</sup> |" for t in texts]
