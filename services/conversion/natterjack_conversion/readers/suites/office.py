"""Word, PowerPoint, OpenDocument, RTF and EPUB, which anydoc reads."""

import contextlib
import re
from functools import partial
from typing import TYPE_CHECKING
from zipfile import ZipFile

import anydoc

from natterjack_conversion.document import Document, Reading, Section, damaged, locked
from natterjack_conversion.draft import MALFORMED, UNMARKED, Draft, drafted
from natterjack_conversion.encoding import decode
from natterjack_conversion.markdown import promote_headers
from natterjack_conversion.marks import SLIDE
from natterjack_conversion.readers.engine import to_markdown
from natterjack_conversion.readers.entries import Entry, append_entries
from natterjack_conversion.readers.package import declared_title, names, part, repack
from natterjack_conversion.readers.pdfs.pasted_scans import read_pasted_scans
from natterjack_conversion.readers.suites.doc import Doc
from natterjack_conversion.readers.suites.docx import prepare_docx
from natterjack_conversion.readers.suites.objects.embedded import OFFICE_STREAMS, Storage, show_storage, storage_at
from natterjack_conversion.readers.suites.objects.metafiles import packed_drawings, warn_of_drawn_text
from natterjack_conversion.readers.suites.open_document import prepare_open_document
from natterjack_conversion.readers.suites.pagination import page_texts, rtf_page_texts, saved_page_count
from natterjack_conversion.readers.suites.ppt import read_ppt
from natterjack_conversion.readers.suites.pptx import prepare_pptx
from natterjack_conversion.readers.suites.rtf import prepare_rtf
from natterjack_conversion.readers.suites.sheets import read_zipped_sheets
from natterjack_conversion.readers.web_page import prepare_epub

if TYPE_CHECKING:
    from olefile import OleFileIO

_PICTURE = re.compile(rb"<(?:pic:pic|p:pic|xdr:pic|v:imagedata|draw:image|img|image)[\s>]")
_BODY_PARTS = r"word/document\.xml|ppt/slides/[^/]+|xl/drawings/[^/]+\.xml|content\.xml|.*\.x?html?"
_PICTURE_STREAMS = ("WordDocument", "Data", "Pictures")
_WORD_6 = (b"\xdc\xa5", b"\x99\xa6", b"\x98\xa6", b"\x97\xa6")  # with Word 95 and their Asian editions


def read_package(data: bytes, archive: ZipFile, reading: Reading) -> Document | None:
    """None for a ZIP file that is no office file after all."""
    if (kind := anydoc.format_from_bytes(data)) is None:
        if names(archive, r"(word|ppt|xl)/.*"):
            raise damaged()
        return None
    if "<manifest:encryption-data" in part(archive, "META-INF/manifest.xml") or names(archive, r"META-INF/rights\.xml"):
        raise locked()
    if kind in ("xlsx", "ods"):
        document = read_zipped_sheets(data, archive, kind)
        read_pasted_scans(document, map(archive.read, names(archive, r"(xl/media|Pictures)/.*")), reading)
    else:
        draft = drafted(lambda: _prepare(archive, kind, reading))
        markdown = to_markdown(repack(archive, draft.parts), kind, draft.has_merged_cells)
        document = draft.finish(_by_slide(promote_headers(markdown)))
        if names(archive, r"(?i).*\.(png|jpe?g|tiff?|bmp|gif)"):
            read_pasted_scans(document, _pictures(data, kind), reading)
        texts = page_texts(archive, kind)
        document.page_texts = texts if kind in ("docx", "odt") else []
        document.pages = max(len(texts), saved_page_count(archive) if kind in ("docx", "odt") else 1)
    warn_of_drawn_text(document, map(archive.read, names(archive, r"(?i)(?!docProps/).*\.[ew]mf")))
    document.title = declared_title(archive)
    # Reading each part also checks it: anydoc passes over a corrupt slide or chapter in silence.
    document.images = sum(len(_PICTURE.findall(archive.read(name))) for name in names(archive, _BODY_PARTS))
    return document


def _pictures(data: bytes, kind: anydoc.Format) -> list[bytes]:
    return [asset.data for asset in anydoc.to_document(data, kind).assets if asset.media_type.startswith("image/")]


def _prepare(archive: ZipFile, kind: anydoc.Format, reading: Reading) -> Draft:
    if kind == "docx":
        return prepare_docx(archive, partial(_read_chunk, archive, reading))
    if kind == "pptx":
        return prepare_pptx(archive)
    return prepare_epub(archive) if kind == "epub" else prepare_open_document(archive, kind)


def _by_slide(markdown: str) -> Document:
    first, *rest = markdown.replace(f"## {SLIDE}", SLIDE).split(SLIDE)
    slides = [Section(int(number), text) for number, text in zip(rest[::2], rest[1::2], strict=True)]
    return Document([Section(1, first), *slides])


def _entry(archive: ZipFile, name: str, reading: Reading) -> Entry:
    return Entry(name.rpartition("/")[2], lambda: reading.read(archive.read(name)))


def _read_chunk(archive: ZipFile, reading: Reading, name: str, draft: Draft) -> str:
    """A whole file, such as a web page, that Word shows as part of the text."""
    chunk = Document([])
    append_entries(chunk, [_entry(archive, name, reading)], reading, "")
    draft.warnings += chunk.warnings
    return Document(chunk.sections[1:]).markdown


def read_rtf(data: bytes, reading: Reading) -> Document:
    braces = re.sub(rb"\\.", b"", data)
    if braces.count(b"{") > braces.count(b"}") and not data.rstrip(b"\0 \r\n").endswith(b"}"):
        raise damaged()
    prepared, draft = prepare_rtf(data)
    document = draft.finish(Document.of(promote_headers(to_markdown(prepared, "rtf", draft.has_merged_cells))))
    if b"{\\pict" in data:
        read_pasted_scans(document, pictures := _pictures(data, "rtf"), reading)
        warn_of_drawn_text(document, pictures)
    document.page_texts = rtf_page_texts(data)
    saved = re.search(rb"\\nofpages(\d{1,6})", data)
    document.pages = max(len(document.page_texts), int(saved[1]) if saved else 1)
    document.images = data.count(b"{\\pict") - data.count(b"{\\nonshppict")
    if title := re.search(rb"\{\\title ([^{}\\]+)\}", data):
        document.title = title[1].decode("cp1252", "replace")
    return document


def read_binary_office(data: bytes, kind: anydoc.Format, container: "OleFileIO", reading: Reading) -> Document:
    import office_oxide

    streams = {name: container.openstream(name).read() for name in OFFICE_STREAMS if container.exists(name)}
    if kind == "doc" and streams["WordDocument"].startswith(_WORD_6):
        if streams["WordDocument"][0x0B] & 1:
            raise locked()
        text = office_oxide.Document.from_bytes(data, "doc").to_markdown().strip()
        document = Document.of(_in_own_code_page(text))
        document.warnings.append(UNMARKED)
    else:
        document = _read_binary(data, kind, streams, container)
        read_pasted_scans(document, pictures := _pictures(data, kind), reading)
        document.images = len(pictures)
        holders = (container.openstream(name).read() for name in _PICTURE_STREAMS if container.exists(name))
        warn_of_drawn_text(document, (drawing for stream in holders for drawing in packed_drawings(stream)))
    # The text is read by now, and is worth having without these.
    with contextlib.suppress(office_oxide.OfficeOxideError):
        outline = office_oxide.Document.from_bytes(data, "doc" if kind == "doc" else "ppt").to_ir()
        document.title = outline["metadata"].get("title") or ""
    with contextlib.suppress(OSError, ValueError, TypeError):
        document.pages = max(document.pages, container.get_metadata().num_pages or 1)
    return document


def _in_own_code_page(text: str) -> str:
    """The library reads every Word 6 file as Western European, and few say what they are."""
    try:
        return decode(
            b"".join(bytes([ord(letter)]) if letter <= "\xff" else letter.encode("cp1252") for letter in text)
        )
    except UnicodeEncodeError:
        return text


def _read_binary(data: bytes, kind: anydoc.Format, streams: dict[str, bytes], container: "OleFileIO") -> Document:
    """anydoc alone serves for a file whose structure is odd, and says when it is encrypted or corrupt."""
    unmarked = to_markdown(data, kind)
    with contextlib.suppress(*MALFORMED):
        if kind == "ppt":
            return read_ppt(streams["PowerPoint Document"], streams["Current User"])
        return _read_doc(data, streams, container)
    return Document([Section(1, promote_headers(unmarked))], warnings=[UNMARKED])


def _read_doc(data: bytes, streams: dict[str, bytes], container: "OleFileIO") -> Document:
    unplaced = {path[1] for path in container.listdir() if path[0] == "ObjectPool" and len(path) > 2}

    def take(name: str) -> Storage:
        unplaced.discard(name)
        return storage_at(container, "ObjectPool", name)

    doc = Doc(data, streams, take)
    for name in sorted(unplaced):  # those that float over the text
        doc.draft.note("Object", show_storage(take(name), doc.draft))
    markdown = to_markdown(doc.data, "doc", has_merged_cells=True)
    return doc.draft.finish(Document.of(promote_headers(doc.expand(markdown))))
