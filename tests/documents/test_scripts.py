"""Scripts that the OCR engine lacks are read by Tesseract, or left out with a warning."""

import re

import pytest
from PIL import Image, ImageDraw, ImageFont

from natterjack_conversion import scripts
from tests.documents.samples import read, saved
from tests.documents.test_pdf_pages import drawn

ENGLISH = "Every answer is kept for seven years"
RUSSIAN, VIETNAMESE = "Оплата: 25 000 рублей", "Hợp đồng thuê nhà được ký tại Hà Nội"


def scan(*lines):
    image = Image.new("RGB", (800, 40 + 50 * len(lines)), "white")
    for number, line in enumerate(lines):
        ImageDraw.Draw(image).text((20, 25 + 50 * number), line, "black", ImageFont.truetype("DejaVuSans.ttf", 30))
    return saved(image, "PNG")


def without_unicode_map(text):
    def draw(canvas):
        canvas.setFont("DejaVu", 14)
        canvas.drawString(50, 700, text)

    return re.sub(rb"/ToUnicode", b"/NoUnicode", drawn(draw))


@pytest.fixture
def no_tesseract(monkeypatch):
    monkeypatch.setattr(scripts, "installed_languages", frozenset)


def test_each_line_is_read_in_its_own_script():
    lines = [ENGLISH, RUSSIAN, VIETNAMESE, "Το συμβόλαιο υπογράφηκε στην Αθήνα"]
    result = read(scan(*lines))
    assert (result.markdown.split(), result.warnings) == (" ".join(lines).split(), [])


@pytest.mark.parametrize("line", [RUSSIAN, VIETNAMESE])
def test_without_tesseract_the_line_is_left_out_with_a_warning(no_tesseract, line):
    result = read(scan(ENGLISH, line, ENGLISH))
    assert result.markdown.split() == ENGLISH.split() * 2
    assert "unsupported script" in result.warnings[0]


def test_a_font_with_no_unicode_map_is_read_from_its_shapes():
    assert read(without_unicode_map("Договор аренды квартиры подписан")).markdown == "Договор аренды квартиры подписан"


def test_without_tesseract_such_a_font_gives_a_warning_and_no_nonsense(no_tesseract):
    result = read(without_unicode_map("Договор аренды квартиры подписан"))
    assert result.markdown == ""
    assert "no Unicode map" in result.warnings[-1]
