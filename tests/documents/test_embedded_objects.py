"""Controls, equations, charts and files that another program put into a document."""

import io
import random
import struct
import zipfile

import pytest
import xlsxwriter

from natterjack_conversion.draft import Draft
from natterjack_conversion.marks import unmark
from natterjack_conversion.readers.suites.charts import graph_markdown
from natterjack_conversion.readers.suites.objects.embedded import Storage, show_storage
from natterjack_conversion.readers.suites.objects.equations import equation_text
from tests.documents import samples
from tests.documents.samples import compound, read, saved_file, zipped

RICH = "5 × 10<sup>6</sup> H<sub>2</sub>O 5-10 20 µg ≥3 [x] end"
BOXES = ["[x] Tickedbox", "[ ] Emptybox"]
FORMULA, CHART = "sqrt(x<sup>2</sup>+17)=(3/41)", ["**Charttitle**", "731.5 |"]
SLIDE = ["[linked words](https://example.org/target)", "> Background: Mastertext", "> Footer: Fixeddate 2031", *CHART]
SHEET = [f"> Comment on C6: Commenttext {RICH}", f"> Text box: Textbox {RICH}", "> Header: Headertext 10<sup>3</sup>"]
WANTED = {
    "form.fodt": [f"Body {RICH}", "Label3: Chosenentry", "\\sqrt{x^{2}+17}", *BOXES, *CHART],
    "form.docx": ["Label1: [x] Tickedbox", "Label4: Typedvalue", "Label5: [x] Radioon", "Label3: [embedded object]"],
    "form.doc": [f"Formula {FORMULA} after", "Typedvalue", *BOXES, *CHART],
    "form.rtf": ["Shadowword [linked words]", f"\nFrame {RICH}", "> WordArt: Shape 5"],
    "show.fodp": ["[hidden: Hiddenshape]", *SLIDE, *BOXES],
    "show.pptx": SLIDE,
    "show.ppt": ["[hidden: Hiddenshape]", FORMULA, *SLIDE, *BOXES],
    "ledger.fods": [FORMULA, *SHEET, *BOXES, *CHART],
    "ledger.xlsx": ["https://example.org/formula", *SHEET, *BOXES],
    "ledger.xls": ["https://example.org/formula", FORMULA, "[x] Radioon", *SHEET, *BOXES],
}


@pytest.mark.parametrize("name", WANTED)
def test_what_libreoffice_saved_is_read(name):
    result = read(saved_file(name))
    markdown = result.markdown.replace("\u2011", "-")
    assert [text for text in WANTED[name] if text not in markdown] == []
    assert ("[embedded object]" in markdown) == any("embedded objects" in warning for warning in result.warnings)
    if name.startswith("ledger"):
        assert "Hiddenrow" not in markdown
        assert "Hidden sheets, rows or columns were left out: rows or columns of sheet 1, sheet 2." in result.warnings


def in_rtf(streams):
    data = (b"header" + compound(streams)).hex().encode()
    return read(rb"{\rtf1\ansi See{\object\objemb{\*\objdata " + data + rb"}{\result }}here}")


def test_an_object_that_cant_be_read_is_marked_in_its_place():
    result = in_rtf({"Other": b"?"})
    assert result.markdown == "See [embedded object] here"
    assert result.warnings == ['1 of the embedded objects can\'t be read, and are marked "[embedded object]".']


def test_a_file_that_is_shown_as_an_icon_is_read_at_the_end():
    text = b"The rent is 950."
    packed = bytes(4) + b"\2\0a.txt\0C:\\a.txt\0" + struct.pack("<2xHI2sI", 3, 2, b"t\0", len(text)) + text
    result = in_rtf({"\1Ole10Native": packed})
    assert result.markdown == "See [embedded file: a.txt] here\n\n## Embedded file: a.txt\n\nThe rent is 950."


def test_a_graph_chart_gives_its_data():
    def record(kind, body):
        return struct.pack("<HH", kind, len(body)) + body

    stream = record(0x204, struct.pack("<HH3xBB", 0, 1, 5, 0) + b"Toads")
    stream += record(3, struct.pack("<HHxHd", 1, 0, 14, 46082)) + record(3, struct.pack("<HHxHd", 1, 1, 0, 20.4))
    assert graph_markdown(stream) == "|  | Toads |\n| --- | --- |\n| 2026-03-01 | 20.4 |\n"


def line(text):
    return b"\1\0" + b"".join(b"\2\0\x83" + letter.encode("utf-16-le") for letter in text) + b"\0"


MATH_TYPE = bytes(28) + b"\5\1\0\6\0DSMT6\0\0\1\0\3\0\x0b\0\0" + line("12") + line("π") + b"\0\0\0"


def test_a_mathtype_equation_is_one_line():
    assert unmark(equation_text(MATH_TYPE)) == "(12/π)"


def test_a_damaged_object_never_fails_its_document():
    chance = random.Random(1)
    for _ in range(500):
        data = bytearray(MATH_TYPE)
        data[chance.randrange(28, len(data))] = chance.randrange(256)
        streams = {chance.choice(["Equation Native", "\1Ole10Native", "Workbook"]): bytes(data)}
        assert show_storage(Storage("00020803", streams), Draft())


def test_a_sheets_drop_down_and_radio_button_give_their_choice():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["Kent", "Fife"])
        sheet.write_comment("A1", "Note")
    with zipfile.ZipFile(buffer) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    control = '<v:shape>{}<x:ClientData ObjectType="{}"><x:Anchor>1, 0, {}, 0, 2, 0, 2, 0</x:Anchor>{}'
    control += "</x:ClientData></v:shape>"
    shapes = control.format("", "Drop", 0, "<x:FmlaRange>Sheet1!$A$1:$A$2</x:FmlaRange><x:Sel>2</x:Sel>")
    shapes += control.format("<v:textbox><div>Dry</div></v:textbox>", "Radio", 1, "<x:Checked>1</x:Checked>")
    shapes += control.format("<v:textbox><div>Send<br> now</div></v:textbox>", "Button", 2, "")
    name = "xl/drawings/vmlDrawing1.vml"
    parts[name] = parts[name].replace(b"</xml>", f"{shapes}</xml>".encode())
    markdown = read(zipped(parts)).markdown
    assert [
        text for text in ("[x] Dry", "> Drop-down at B1: Fife", "> Text box: Send now") if text not in markdown
    ] == []


def test_text_in_a_drawing_gives_a_warning_that_quotes_it():
    text = "Rent 950".encode("utf-16-le")
    drawing = struct.pack("<II32x4s", 1, 44, b" EMF") + struct.pack("<II36xIII", 84, 56 + len(text), 8, 56, 0) + text
    with zipfile.ZipFile(io.BytesIO(samples.report_docx())) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    warnings = read(zipped(parts | {"word/media/a.emf": drawing})).warnings
    assert warnings == ['The text in some drawings was left out. They say, in part: "Rent 950".']
