"""PDF. pdf-inspector lays each page out as Markdown; PDFium checks that no text was lost, and draws scans for OCR."""

import math
import re
from contextlib import closing
from typing import Any, NamedTuple

import pdf_inspector
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from natterjack_contracts.errors import Code, Failure
from natterjack_conversion.document import Document, Reading, Section, damaged, empty, locked
from natterjack_conversion.readers.pdf_tables import correct_tables

SCAN_DPI = 200
SCAN_PIXELS = 8_000_000
FEW_LETTERS = 200  # a stamp or a page number on a scan, and not its text
_NOT_LETTER = re.compile(r"[\W_]+")
# pdf-inspector takes any short line that stands alone for a heading.
_SENTENCE_AS_HEADING = re.compile(r"^##+ (?=.* [a-z]+\.$)", re.MULTILINE)
_GARBAGE = re.compile("[\x00\x01\x03-\x08\x0e-\x1f\ue000-\uf8ff\ufffd]")


class Page(NamedTuple):
    markdown: str
    images: int
    needs_ocr: bool


def read_pdf(data: bytes, reading: Reading) -> Document:
    with closing(_open(data)) as pdf:
        count = len(pdf)
        if count > reading.limits.max_pages:
            raise Failure(Code.TOO_LARGE, f"The PDF has {count:,} pages; the limit is {reading.limits.max_pages:,}.")
        laid_out = _lay_out(data)
        pages = []
        for index in range(count):
            with closing(pdf[index]) as page:
                pages.append(_inspect(page, laid_out.get(index)))
            reading.progress(index + 1, count)
        document = Document(
            [Section(number, page.markdown) for number, page in enumerate(pages, 1)],
            pages=count,
            title=_title(pdf),
            images=sum(page.images for page in pages),
        )
        if scans := [index for index, page in enumerate(pages) if page.needs_ocr]:
            _read_scans(pdf, scans, document, reading)
    return document


def _open(data: bytes) -> Any:
    # PDFium repairs a truncated file, and would give its first pages as the whole.
    end = max(data.rfind(b"%%EOF"), data.rfind(b"startxref"))
    if end < 0 or b"endobj" in data[end:]:
        raise damaged("PDF")
    try:
        return pdfium.PdfDocument(data)
    except pdfium.PdfiumError as error:
        if error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY):
            raise locked("PDF") from None
        raise (empty if error.err_code == raw.FPDF_ERR_SUCCESS else damaged)("PDF") from None


def _title(pdf: Any) -> str:
    try:
        return str(pdf.get_metadata_value("Title"))
    except UnicodeError:
        return ""


def _lay_out(data: bytes) -> dict[int, Any]:
    """All pages in one call, as each call reads the whole file."""
    try:
        return {page.page: page for page in pdf_inspector.extract_pages_markdown_bytes(data).pages}
    except MemoryError:
        raise
    except BaseException:  # a panic in Rust is no Exception; PDFium's plain text serves instead
        return {}


def _inspect(page: Any, laid_out: Any) -> Page:
    text_page = page.get_textpage()  # closed with its page
    text = text_page.get_text_range()
    objects = list(page.get_objects([raw.FPDF_PAGEOBJ_IMAGE, raw.FPDF_PAGEOBJ_PATH]))
    images = [each for each in objects if each.type == raw.FPDF_PAGEOBJ_IMAGE]
    paths = [each for each in objects if each.type == raw.FPDF_PAGEOBJ_PATH and each.level == 0]
    letters = _letters(text)
    is_garbled = len(_GARBAGE.findall(text)) > len(text) / 5 or (
        laid_out is not None and "garbled" in (laid_out.ocr_reason or "")
    )
    markdown = _SENTENCE_AS_HEADING.sub("", laid_out.markdown) if laid_out and not laid_out.needs_ocr else ""
    if _letters(markdown) < 0.9 * letters - 10 or not markdown.strip():
        markdown = re.sub("[\x02\ufffe]", "", text).replace("\r\n", "\n")
    markdown = correct_tables(markdown, text_page, paths)
    if letters >= FEW_LETTERS:
        return Page(markdown, len(images), is_garbled)
    width, height = page.get_size()
    covered = sum((right - left) * (top - low) for left, low, right, top in (image.get_bounds() for image in images))
    is_drawn = raw.FPDFPage_CountObjects(page) > 0 and (
        not letters or (laid_out and laid_out.ocr_reason == "vector_text")
    )
    return Page(markdown, len(images), bool(is_garbled or is_drawn or covered > width * height / 4))


def _read_scans(pdf: Any, scans: list[int], document: Document, reading: Reading) -> None:
    from natterjack_conversion.ocr import doubt_warnings, recognise

    reading.scan(len(scans))
    doubted = []
    for done, index in enumerate(scans):
        reading.progress(done, len(scans))
        with closing(pdf[index]) as page:
            scale = min(SCAN_DPI / 72, math.sqrt(SCAN_PIXELS / math.prod(page.get_size())))
            scan = recognise(page.render(scale=scale).to_pil().convert("RGB"), reading.limits.ocr_threads)
        native = document.sections[index].markdown
        is_garbled = len(_GARBAGE.findall(native)) > len(native) / 5
        if _letters(native) >= FEW_LETTERS or is_garbled:
            markdown = scan.markdown if is_garbled or not scan.is_doubtful else native
        else:
            markdown = _merge(native, scan.markdown)
        document.sections[index] = Section(index + 1, markdown)
        doubted += [index + 1] * scan.is_doubtful
    document.warnings += doubt_warnings(doubted, document.pages)


def _merge(native: str, scanned: str) -> str:
    """The page's own text is exact, so OCR adds only the lines that it lacks."""
    known = _NOT_LETTER.sub("", native).lower()
    lines = [line for line in scanned.split("\n") if line[:1] in "|" or _NOT_LETTER.sub("", line).lower() not in known]
    return f"{native.strip()}\n\n" + "\n".join(lines).strip() if known else scanned


def _letters(text: str) -> int:
    return len(_NOT_LETTER.sub("", text))
