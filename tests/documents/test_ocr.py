import io
import random

import docx
import openpyxl
import pytest
from openpyxl.drawing.image import Image as SheetImage
from PIL import Image, ImageDraw, ImageFont

from natterjack_conversion.layout import Line, lay_out
from tests.documents.samples import PROSE, ROWS, TABLE, pdf, picture, read, saved

LINES = ("Toads live in the dunes", "and sing at night")
TEXT = "\n".join(LINES)


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "GIF", "BMP", "WEBP"])
def test_each_image_format_is_read(kind):
    result = read(saved(picture(*LINES), kind))
    assert (result.markdown, result.warnings) == (TEXT, [])


@pytest.mark.parametrize("angle", [90, 180, 270])
def test_a_turned_scan_among_text_pages_is_read_in_order(angle):
    result = read(pdf(PROSE, picture(*LINES).rotate(angle, expand=True)))
    assert result.markdown.endswith(f"{PROSE}\n\n{TEXT}")
    assert (result.pages, result.images, result.warnings) == (2, 1, [])


def test_every_page_of_a_tiff_is_read():
    first, second = picture("First page").convert("1"), picture("Second page").convert("1")
    result = read(saved(first, "TIFF", save_all=True, append_images=[second], compression="group4", dpi=(200, 200)))
    assert (result.markdown, result.pages) == ("First page\n\nSecond page", 2)


@pytest.mark.parametrize("ink", ["black", "white"])
def test_text_on_a_transparent_ground_is_read(ink):
    image = Image.new("RGBA", (640, 160), ink)
    image.putalpha(picture(*LINES).convert("L").point(lambda value: 255 - value))
    assert read(saved(image, "PNG")).markdown == TEXT


def test_sixteen_bits_are_read():
    deep = picture(*LINES).convert("L").convert("I").point(lambda value: value * 200 + 9000).convert("I;16")
    assert read(saved(deep, "PNG")).markdown == TEXT


@pytest.mark.parametrize("own_text", ["", PROSE * 3])
def test_a_scan_pasted_into_word_is_read(own_text):
    document = docx.Document()
    document.add_paragraph(own_text)
    document.add_picture(io.BytesIO(saved(picture(*LINES), "PNG")))
    assert TEXT in read(saved(document)).markdown


def test_a_scan_pasted_into_a_sheet_is_read():
    book = openpyxl.Workbook()
    book.active.add_image(SheetImage(io.BytesIO(saved(picture("Invoice total: 4,812.50 EUR"), "PNG"))))
    assert "4,812.50 EUR" in read(saved(book)).markdown


def test_a_picture_of_a_table_becomes_a_table():
    image = picture(size=(640, 200))
    for row, cells in enumerate(ROWS):
        for column, cell in enumerate(cells):
            ImageDraw.Draw(image).text((20 + 200 * column, 20 + 55 * row), cell, "black", ImageFont.load_default(32))
    assert read(saved(image, "PNG")).markdown == TABLE


def test_a_script_that_ocr_lacks_gives_a_warning_and_no_nonsense():
    image, strokes = picture(), random.Random(1)
    for left in range(20, 600, 26):
        points = [(left + strokes.randint(0, 20), 60 + strokes.randint(0, 28)) for _ in range(5)]
        ImageDraw.Draw(image).line(points, "black", 3)
    result = read(saved(image, "PNG"))
    assert result.markdown == ""
    assert "unsupported script" in result.warnings[0]


def test_columns_are_read_one_after_the_other():
    lines = [Line("title", 1, 100, 0, 700, 20)]
    for row in range(3):
        top = 60 + 22 * row
        lines += [Line(f"right{row}", 1, 420, top, 800, top + 20), Line(f"left{row}", 1, 0, top, 380, top + 20)]
    assert lay_out(lines) == "title\n\nleft0\nleft1\nleft2\n\nright0\nright1\nright2"


def test_a_caption_between_two_columns_follows_them():
    lines = [Line("caption", 1, 330, 88, 470, 108)]
    for row in range(8):
        top, inset = 22 * row, 80 * (row in (3, 4, 5))
        lines += [
            Line(f"l{row}", 1, 0, top, 380 - inset, top + 20),
            Line(f"r{row}", 1, 420 + inset, top, 800, top + 20),
        ]
    assert lay_out(lines).split() == [*(f"{side}{row}" for side in "lr" for row in range(8)), "caption"]
