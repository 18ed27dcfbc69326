"""What a PDF page draws beside its visible text: pictures, lines, and text that can't be seen."""

import ctypes
import hashlib
import math
from typing import Any

import pypdfium2.raw as raw
from pypdfium2 import PdfObject

from natterjack_conversion.readers.pdfs.pasted_scans import is_paper
from natterjack_conversion.readers.pdfs.pdf_words import address, font_symbols

PREVIEW_PIXELS = 1_000_000
MOST_TEXT_COVER = 0.15  # of a picture. Under more text than that, a picture is a background or has been read already


class Objects:
    def __init__(self, page: Any) -> None:
        self._page = page
        self.images: list[Any] = []
        self.paths: list[Any] = []
        self._faint: list[Any] = []
        self._has_text_layer = False
        self._fonts: dict[bytes, Any] = {}
        self._colour = [ctypes.c_uint() for _ in range(4)]
        for index in range(raw.FPDFPage_CountObjects(page)):
            handle = raw.FPDFPage_GetObject(page, index)
            # Most are plain text, and wrapping each would take longer than looking at it.
            if raw.FPDFPageObj_GetType(handle) != raw.FPDF_PAGEOBJ_TEXT or self._is_faint(handle):
                self._add(outer := PdfObject(handle, page=page, pdf=page.pdf))
                for inner in page.get_objects(form=outer, level=1) if outer.type == raw.FPDF_PAGEOBJ_FORM else ():
                    self._add(inner)
        self.has_symbol_font = any(font_symbols(_name(font)) for font in self._fonts.values())

    def _add(self, each: Any) -> None:
        if each.type == raw.FPDF_PAGEOBJ_IMAGE:
            self.images.append(each)
        elif each.type == raw.FPDF_PAGEOBJ_PATH:
            self.paths.append(each)
        elif each.type == raw.FPDF_PAGEOBJ_TEXT and self._is_faint(each.raw):
            self._faint.append(each)

    def _is_faint(self, text: Any) -> bool:
        """Also notes its font."""
        font, (red, green, blue, alpha) = raw.FPDFTextObj_GetFont(text), self._colour
        self._fonts[address(font)] = font
        if raw.FPDFTextObj_GetTextRenderMode(text) == raw.FPDF_TEXTRENDERMODE_INVISIBLE:
            self._has_text_layer = True
            return True
        has_colour = raw.FPDFPageObj_GetFillColor(text, red, green, blue, alpha)
        return bool(has_colour) and (min(red.value, green.value, blue.value) > 248 or not alpha.value)

    def share_of_pictures(self) -> float:
        return sum(map(_area, map(_bounds, self.images))) / (math.prod(self._page.get_size()) or 1)

    def hidden_texts(self) -> set[bytes]:
        """White or invisible text, where the page shows nothing. Over a scan, invisible text is what the scan says."""
        if not self._faint or (self._has_text_layer and self.images):
            return set()
        bitmap = self._preview()
        shown, place = bitmap.to_pil(), bitmap.get_posconv(self._page)
        hidden = set()
        for text in self._faint:
            left, low, right, top = _bounds(text)
            (x0, x1), (y0, y1) = map(sorted, zip(place.to_bitmap(left, low), place.to_bitmap(right, top), strict=True))
            inset = (y1 - y0) // 4  # clear of the neighbouring lines
            darkest, lightest = shown.crop((x0, y0 + inset, x1 + 1, y1 + 1 - inset)).getextrema()
            if lightest - darkest < 8 and right - left > 1 and top - low > 1:
                hidden.add(address(text.raw))
        return hidden

    def possible_scan(self, text_page: Any) -> bytes:
        """A hash of the largest picture, when that looks like print on paper and little text lies over it."""
        picture = max(self.images, key=lambda image: _area(_bounds(image)))
        left, low, right, top = bounds = _bounds(picture)
        boxes = (text_page.get_rect(index) for index in range(text_page.count_rects()))
        over = sum(_area(box) for box in boxes if left <= box[0] <= right and low <= box[1] <= top)
        if self._has_text_layer or over > MOST_TEXT_COVER * _area(bounds):
            return b""
        return hashlib.sha256(picture.get_data()).digest() if is_paper(self._preview().to_pil()) else b""

    def _preview(self) -> Any:
        scale = min(1.5, math.sqrt(PREVIEW_PIXELS / math.prod(self._page.get_size())))
        return self._page.render(scale=scale, grayscale=True)


def _name(font: Any) -> bytes:
    name = ctypes.create_string_buffer(128)
    raw.FPDFFont_GetBaseFontName(font, name, len(name))
    return name.value


def _bounds(page_object: Any) -> tuple[float, float, float, float]:
    left, low, right, top = page_object.get_bounds()
    while page_object := page_object.container:
        left, low, right, top = page_object.get_matrix().on_rect(left, low, right, top)
    return left, low, right, top


def _area(box: tuple[float, float, float, float]) -> float:
    return (box[2] - box[0]) * (box[3] - box[1])
