"""PDF. pdf-inspector lays each page out as Markdown; PDFium checks that no text was lost, and draws scans for OCR."""

import math
import re
from contextlib import closing
from typing import Any, NamedTuple

import pdf_inspector
import pypdfium2 as pdfium
import pypdfium2.raw as raw

from natterjack_contracts.errors import Code, Failure
from natterjack_conversion.completeness import tokens
from natterjack_conversion.document import Document, Reading, Section, damaged, empty, locked, name_pages
from natterjack_conversion.draft import MALFORMED, Draft
from natterjack_conversion.marks import DOUBTFUL_TABLE, unmark
from natterjack_conversion.readers.pdfs.pdf_annotations import read_annotations
from natterjack_conversion.readers.pdfs.pdf_layout import correct_tables
from natterjack_conversion.readers.pdfs.pdf_objects import Objects

SCAN_DPI = 200
SCAN_PIXELS = 8_000_000
FEW_LETTERS = 200  # a stamp or a page number on a scan, and not its text
_NOT_LETTER = re.compile(r"[\W_]+")
# pdf-inspector takes any short line that stands alone for a heading.
_SENTENCE_AS_HEADING = re.compile(r"^##+ (?=.* [a-z]+\.$)", re.MULTILINE)
_GARBAGE = re.compile("[\x00\x01\x03-\x08\x0e-\x1f\ue000-\uefff\uf100-\uf8ff\ufffd]")


class Page(NamedTuple):
    markdown: str
    images: int
    needs_ocr: bool
    is_garbled: bool = False  # its font has no Unicode map
    is_suspect: bool = False  # or may have a wrong one
    picture: bytes = b""  # identifies a large picture that may be a scan, under text of the page's own
    comments: tuple[str, ...] = ()
    is_laid_out: bool = True
    has_doubtful_table: bool = False


def read_pdf(data: bytes, reading: Reading) -> Document:
    with closing(_open(data)) as pdf:
        count = len(pdf)
        if count > reading.limits.max_pages:
            raise Failure(Code.TOO_LARGE, f"The PDF has {count:,} pages; the limit is {reading.limits.max_pages:,}.")
        laid_out = _lay_out(data)
        pdf.init_forms()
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
        if any(page.needs_ocr or page.picture for page in pages):
            _read_scans(pdf, pages, document, reading)
        draft = Draft()
        if pdf.get_formtype() == raw.FORMTYPE_XFA_FULL:
            draft.warnings.append("The PDF is a dynamic XFA form, whose fields can't be read. Print it to a new PDF.")
    for number, page in enumerate(pages, 1):
        for comment in page.comments:
            draft.note("Comment", comment, number)
    if plain := [number for number, page in enumerate(pages, 1) if not page.is_laid_out]:
        draft.warnings.append(
            f"The layout of {name_pages(plain)} can't be read, so the text there may be out of order."
        )
    if doubted := [number for number, page in enumerate(pages, 1) if page.has_doubtful_table]:
        draft.warnings.append(
            f"A table on {name_pages(doubted)} has few lines, and its numbers may be under the wrong label or heading."
        )
    return draft.finish(document)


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
    text, objects, annotations = text_page.get_text_range(), Objects(page), list(read_annotations(page))
    letters = sum(map(str.isalnum, text))
    is_garbled = len(_GARBAGE.findall(text)) > len(text) / 5 or _lacks_unicode_map(text_page)
    has_leaders = text.count(".") > letters / 2  # which make a table of contents look garbled
    is_suspect = laid_out is not None and "garbled" in (laid_out.ocr_reason or "") and not has_leaders
    markdown = _SENTENCE_AS_HEADING.sub("", laid_out.markdown) if laid_out and not laid_out.needs_ocr else ""
    answers = [annotation for annotation in annotations if not annotation.is_comment]
    try:
        hidden = objects.hidden_texts()
        markdown = correct_tables(markdown, text_page, objects.paths, answers, hidden, objects.has_symbol_font)
    except MALFORMED:  # such as places that are no numbers
        markdown, is_laid_out = "\n".join([*text.splitlines(), *(answer.text for answer in answers)]), False
    else:
        is_laid_out = True
    markdown, in_doubt = unmark(markdown), DOUBTFUL_TABLE in markdown
    covered = objects.share_of_pictures()
    is_drawn = raw.FPDFPage_CountObjects(page) > 0 and (
        not letters or (laid_out and laid_out.ocr_reason == "vector_text")
    )
    needs_ocr = is_garbled or is_suspect or (letters < FEW_LETTERS and bool(is_drawn or covered > 1 / 4))
    picture = objects.possible_scan(text_page) if covered > 1 / 4 and not needs_ocr else b""
    comments = tuple(annotation.text for annotation in annotations if annotation.is_comment)
    return Page(
        markdown, len(objects.images), needs_ocr, is_garbled, is_suspect, picture, comments, is_laid_out, in_doubt
    )


def _lacks_unicode_map(text_page: Any) -> bool:
    """PDFium then gives the font's own codes, which may look like letters."""
    sampled = range(0, count := text_page.count_chars(), count // 30 + 1)
    unmapped = [index for index in sampled if raw.FPDFText_HasUnicodeMapError(text_page, index) == 1]
    return len(unmapped) > len(sampled) / 2


def _read_scans(pdf: Any, pages: list[Page], document: Document, reading: Reading) -> None:
    from natterjack_conversion.ocr import doubt_warnings, recognise

    scans = [index for index, page in enumerate(pages) if page.needs_ocr]
    reading.scan(len(scans))
    # A picture that is on several pages is a background. Pages with text of their own never get the file refused.
    first_pages = {page.picture: index for index, page in reversed(list(enumerate(pages))) if page.picture}
    extra = sorted(first_pages.values())
    reading.scan(len(allowed := extra[: reading.limits.max_ocr_pages - reading.scans]))
    if skipped := [index + 1 for index in extra[len(allowed) :]]:
        document.warnings.append(
            f"Large pictures on {name_pages(skipped)} were not read: the limit on OCR was reached."
        )
    doubted, garbled = [], []
    for done, index in enumerate(scans := sorted(scans + allowed)):
        reading.progress(done, len(scans))
        with closing(pdf[index]) as page:
            scale = min(SCAN_DPI / 72, math.sqrt(SCAN_PIXELS / math.prod(page.get_size())))
            scan = recognise(page.render(scale=scale).to_pil().convert("RGB"), reading.limits.ocr_threads)
        native = pages[index].markdown
        if pages[index].is_garbled or (pages[index].is_suspect and _disagree(native, scan.markdown)):
            markdown = scan.markdown
            garbled += [index + 1] * (scan.is_doubtful or not markdown)
        else:
            markdown = native if pages[index].is_suspect else _merge(native, scan.markdown)
        document.sections[index] = Section(index + 1, markdown)
        doubted += [index + 1] * scan.is_doubtful
    document.warnings += doubt_warnings(doubted, document.pages)
    if garbled:
        document.warnings.append(f"The font on {name_pages(garbled)} has no Unicode map, so only OCR could read it.")


def _disagree(native: str, scanned: str) -> bool:
    words, seen = set(tokens(native)), [token for token in tokens(scanned) if token.isalpha()]
    return 2 * sum(token in words for token in seen) < len(seen)


def _merge(native: str, scanned: str) -> str:
    """The page's own text is exact, so OCR adds only the lines that it lacks."""
    known, words = _NOT_LETTER.sub("", native).lower(), set(tokens(native))

    def is_new(line: str) -> bool:
        unknown = [token for token in tokens(line) if token not in words]
        is_misread = 5 * len(unknown) <= len(tokens(line)) and len(unknown) == 1 and unknown[0].isalpha()
        return _NOT_LETTER.sub("", line).lower() not in known and not is_misread

    lines = [line for line in scanned.split("\n") if line[:1] in "|" or is_new(line)]
    return f"{native.strip()}\n\n" + "\n".join(lines).strip() if known else scanned
