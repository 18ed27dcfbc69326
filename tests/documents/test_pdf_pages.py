"""Forms, columns, comments and tricks of printing on a PDF page."""

import io
import random

import pytest
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Table

from natterjack_conversion.readers.pdfs.pdf_spelling import fill_ligatures, join_split_words
from tests.documents.samples import PROSE, ROWS, TABLE, picture, read

GRID = [("GRID", (0, 0), (-1, -1), 0.5, "black")]
pdfmetrics.registerFont(TTFont("DejaVu", "DejaVuSans.ttf"))


def drawn(*pages):
    buffer = io.BytesIO()
    canvas = Canvas(buffer)
    for draw in pages:
        draw(canvas)
        canvas.showPage()
    canvas.save()
    return buffer.getvalue()


def markdown_of(draw):
    result = read(drawn(draw))
    assert result.warnings == []
    return result.markdown


def flat(draw):
    return " ".join(markdown_of(draw).replace("#", "").replace("*", "").split())


def grid(canvas, rows, y=500, style=GRID):
    table = Table(rows, colWidths=120, style=style)
    table.wrapOn(canvas, 600, 800)
    table.drawOn(canvas, 50, y)


def test_answers_stand_beside_their_labels():
    def draw(canvas):
        form = canvas.acroForm
        canvas.drawString(50, 700, "Name: ______________")
        form.textfield(value="Odile Marsh", x=88, y=695, width=100, height=18)
        canvas.drawString(50, 670, "County:")
        form.choice(value="F", options=[("Kent", "K"), ("Fife", "F")], x=100, y=665, width=90, height=18)
        for y, label, is_ticked in ((640, "Dry", True), (610, "Wet", False)):
            form.checkbox(checked=is_ticked, x=50, y=y - 2, size=12)
            canvas.drawString(68, y, label)
        for y, label in ((580, "Day"), (550, "Night")):
            form.radio(name="when", value=label, selected=label == "Night", x=50, y=y - 2, size=12)
            canvas.drawString(68, y, label)

    assert flat(draw) == "Name: Odile Marsh County: Fife [x] Dry [ ] Wet [ ] Day [x] Night"


def answer_in_cell(canvas):
    grid(canvas, [*ROWS[:2], ["South", "", "7"]])
    canvas.acroForm.textfield(value="40", x=172, y=501, width=100, height=16)


def test_an_answer_stands_in_its_cell():
    assert markdown_of(answer_in_cell) == TABLE


def test_typed_text_is_in_its_place_and_a_comment_follows_the_page():
    def draw(canvas):
        canvas.drawString(50, 700, "Amount:")
        canvas.freeTextAnnotation("4,812.50 EUR", "/Helv 12 Tf", (100, 695, 220, 712))
        canvas.textAnnotation("Please check", (300, 700, 320, 720))

    assert flat(draw) == "Amount: 4,812.50 EUR > Comment: Please check"


@pytest.mark.parametrize(
    "pieces", [["Total due: 1100 EUR"], ["Total ", "due: ", "1100 ", "EUR"], "Total due: 1100 EUR"]
)
def test_bold_made_by_overprinting_comes_once(pieces):
    def draw(canvas):
        x = 50
        for piece in pieces:
            for right, up in ((0, 0), (0.3, 0), (0, 0.3), (0.3, 0.3)):
                canvas.drawString(x + right, 700 + up, piece)
            x += canvas.stringWidth(piece)

    assert flat(draw) == "Total due: 1100 EUR"


@pytest.mark.parametrize("is_drawn_first", [True, False])
def test_a_drop_cap_starts_its_word(is_drawn_first):
    lines = ("oads live in the dunes and", "sing there on warm", "nights in the spring.")
    texts = [(48, 50, 672, "T"), *((12, 82, 700 - 14 * row, text) for row, text in enumerate(lines))]

    def draw(canvas):
        for size, *place in texts if is_drawn_first else [*texts[1:], texts[0]]:
            canvas.setFontSize(size)
            canvas.drawString(*place)

    assert flat(draw) == "Toads live in the dunes and sing there on warm nights in the spring."


@pytest.mark.parametrize(("size", "exponent"), [(8, "-3"), (8, "n"), (10, "12"), (12, "6")])
def test_a_raised_exponent_never_joins_its_number(size, exponent):
    def draw(canvas):
        text = canvas.beginText(50, 700)
        text.textOut("The dose is 5 x 10")
        text.setFont("Helvetica", size)
        text.setRise(4)
        text.textOut(exponent)
        text.setFont("Helvetica", 12)
        text.setRise(0)
        text.textOut(" cells")
        canvas.drawText(text)

    assert flat(draw).replace("¹²", "<sup>12</sup>") == f"The dose is 5 x 10<sup>{exponent}</sup> cells"


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("is_drawn_across", [False, True])
def test_columns_never_interleave(count, is_drawn_across):
    chance = random.Random(count)
    lines = [" ".join(chance.choices(PROSE.replace(",", "").lower().split()[2:-1], k=7)) for _ in range(20 * count)]

    def draw(canvas):
        canvas.setFontSize(8)
        for index in sorted(range(len(lines)), key=lambda n: n % 20 * is_drawn_across):
            canvas.drawString(40 + 170 * (index // 20), 700 - 10 * (index % 20), lines[index])

    assert flat(draw) == " ".join(lines)


def test_a_stamp_in_the_margin_joins_no_line():
    stamp, lines = (
        "Received by the county on 30 September",
        [f"{n} toads sing in the dunes on warm nights" for n in range(9)],
    )

    def draw(canvas):
        for row, text in enumerate(lines):
            canvas.drawString(70, 500 - 14 * row, text)
        canvas.rotate(90)
        canvas.drawString(444, -35, stamp)

    markdown = markdown_of(draw).replace("#", "")
    assert stamp in [line.strip() for line in markdown.split("\n")]
    assert " ".join(markdown.replace(stamp, "").split()) == " ".join(lines)


def test_mending_a_table_leaves_the_text_around_it_in_reading_order():
    def draw(canvas):
        canvas.drawString(88, 700, "28/11/2012")
        canvas.drawString(50, 450, "That is all.")
        answer_in_cell(canvas)
        canvas.drawString(50, 700, "Date:")

    assert flat(draw) == f"Date: 28/11/2012 {' '.join(TABLE.split())} That is all."


def csv_of(draw):
    (table,) = read(drawn(draw)).tables
    return [line.split(",") for line in table.csv.splitlines()]


def test_a_cell_that_spans_rows_is_repeated():
    rows = [["Region", "Pond", "Toads"], ["North", "Mill", "12"], ["North", "Quarry", "7"], ["South", "Weir", "3"]]
    assert csv_of(lambda canvas: grid(canvas, rows, style=[*GRID, ("SPAN", (0, 1), (0, 2))])) == rows


def test_lines_that_part_only_groups_of_rows_and_columns_merge_nothing():
    rows = [
        ["Pond", "May", "June", "July"],
        *([f"Pond {n}", str(n), "" if n == 4 else "9", str(n * n)] for n in range(9)),
    ]
    style = [("BOX", (0, 0), (-1, -1), 0.5, "black"), ("LINEAFTER", (0, 0), (0, -1), 0.5, "black")]
    style += [("LINEBELOW", (0, row), (-1, row), 0.5, "black") for row in (0, 3, 6)]
    assert csv_of(lambda canvas: grid(canvas, rows, style=style)) == rows


@pytest.mark.parametrize("angle", [90, 180, 270])
def test_a_table_on_its_side_is_read(angle):
    def draw(canvas):
        canvas.translate(300, 420)
        canvas.rotate(angle)
        canvas.translate(-230, 0)
        grid(canvas, ROWS, y=0)

    assert csv_of(draw) == ROWS


def test_a_table_in_hebrew_reads_from_the_right():
    rows = [["שלום עולם", "12"], ["בוקר טוב", "7"], ["ערב", "3"]]
    shown = [[words[::-1], number] for words, number in rows]
    found = csv_of(lambda canvas: grid(canvas, shown, style=[*GRID, ("FONT", (0, 0), (-1, -1), "DejaVu")]))
    assert [sorted(row) for row in found] == [sorted(row) for row in rows]


def scan_under_text(canvas):
    canvas.drawImage(ImageReader(picture("Invoice total: 4,812.50 EUR", size=(640, 700))), 0, 0, 595, 650)
    for row in range(3):
        canvas.drawString(30, 800 - 16 * row, PROSE)


def test_a_scan_under_real_text_is_read_and_a_background_only_once():
    result = read(drawn(scan_under_text, scan_under_text))
    assert (result.markdown.count("4,812.50 EUR"), result.markdown.count(PROSE), result.ocr_pages) == (1, 6, 1)


def test_a_scan_under_real_text_past_the_limit_is_a_warning():
    def only_a_scan(canvas):
        canvas.drawImage(ImageReader(picture("Toads")), 0, 0, 600, 150)

    result = read(drawn(only_a_scan, scan_under_text), max_ocr_pages=1)
    assert result.warnings == ["Large pictures on page 2 were not read: the limit on OCR was reached."]


def test_each_library_mends_the_others_words():
    assert (
        join_split_words("to p erform a part, ap- plied", "to perform a part, applied apart")
        == "to perform a part, applied"
    )
    assert fill_ligatures("di\ufffdcult \ufffd", "is difficult") == "difficult \ufffd"
