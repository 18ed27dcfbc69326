"""Word, PowerPoint, OpenDocument, RTF and EPUB, which anydoc reads."""

import contextlib
import re
from functools import partial
from typing import TYPE_CHECKING
from zipfile import ZipFile

import anydoc

from natterjack_conversion.document import Document, Reading, Section, damaged, locked
from natterjack_conversion.draft import MALFORMED, UNMARKED, Draft, drafted
from natterjack_conversion.markdown import promote_headers
from natterjack_conversion.marks import SLIDE
from natterjack_conversion.readers.engine import to_markdown
from natterjack_conversion.readers.entries import Entry, append_entries
from natterjack_conversion.readers.package import declared_title, linked, names, part, repack
from natterjack_conversion.readers.pdfs.pasted_scans import read_pasted_scans
from natterjack_conversion.readers.suites.doc import Doc
from natterjack_conversion.readers.suites.docx import prepare_docx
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
_HOSTS = r"word/document\d*\.xml|ppt/slides/[^/]+|xl/worksheets/[^/]+"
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
    else:
        draft = drafted(lambda: _prepare(archive, kind, reading))
        markdown = to_markdown(repack(archive, draft.parts), kind, draft.has_merged_cells)
        document = draft.finish(_by_slide(promote_headers(markdown)))
        if names(archive, r"(?i).*\.(png|jpe?g|tiff?|bmp|gif)"):
            read_pasted_scans(document, anydoc.to_document(data, kind).assets, reading)
        texts = page_texts(archive, kind)
        document.page_texts = texts if kind in ("docx", "odt") else []
        document.pages = max(len(texts), saved_page_count(archive) if kind in ("docx", "odt") else 1)
    document.title = declared_title(archive)
    # Reading each part also checks it: anydoc passes over a corrupt slide or chapter in silence.
    document.images = sum(len(_PICTURE.findall(archive.read(name))) for name in names(archive, _BODY_PARTS))
    _append_embedded(document, archive, reading)
    return document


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


def _append_embedded(document: Document, archive: ZipFile, reading: Reading) -> None:
    """Office files that are shown inside this one. Other programs' objects and controls can't be read."""
    hosts = names(archive, _HOSTS)
    objects = sorted({name for host in hosts for name in linked(archive, host, "package", "oleObject", "control")})
    objects += names(archive, r"Object ?\d+")  # in OpenDocument
    readable = [name for name in objects if re.search(r"\.(doc|xls|ppt)\w?$", name)]
    readable = readable if reading.depth < reading.limits.max_nesting else []
    embedded = Document([])
    append_entries(embedded, [_entry(archive, name, reading) for name in readable], reading, "Embedded file")
    document.sections.append(Section(document.pages, embedded.markdown))
    document.warnings += embedded.warnings
    document.warn_of_objects(len(objects) - len(readable))


def read_rtf(data: bytes, reading: Reading) -> Document:
    braces = re.sub(rb"\\.", b"", data)
    if braces.count(b"{") > braces.count(b"}") and not data.rstrip(b"\0 \r\n").endswith(b"}"):
        raise damaged()
    prepared, draft = prepare_rtf(data)
    document = draft.finish(Document.of(promote_headers(to_markdown(prepared, "rtf", draft.has_merged_cells))))
    if b"{\\pict" in data:
        read_pasted_scans(document, anydoc.to_document(data, "rtf").assets, reading)
    document.warn_of_objects(data.count(b"{\\*\\objdata"))
    document.page_texts = rtf_page_texts(data)
    saved = re.search(rb"\\nofpages(\d{1,6})", data)
    document.pages = max(len(document.page_texts), int(saved[1]) if saved else 1)
    document.images = data.count(b"{\\pict") - data.count(b"{\\nonshppict")
    if title := re.search(rb"\{\\title ([^{}\\]+)\}", data):
        document.title = title[1].decode("cp1252", "replace")
    return document


def read_binary_office(data: bytes, kind: anydoc.Format, container: "OleFileIO", reading: Reading) -> Document:
    import office_oxide

    wanted = ("WordDocument", "0Table", "1Table", "Data", "PowerPoint Document", "Current User")
    streams = {name: container.openstream(name).read() for name in wanted if container.exists(name)}
    if kind == "doc" and streams["WordDocument"].startswith(_WORD_6):
        if streams["WordDocument"][0x0B] & 1:
            raise locked()
        document = Document.of(office_oxide.Document.from_bytes(data, "doc").to_markdown().strip())
        document.warnings.append(UNMARKED)
    else:
        document = _read_binary(data, kind, streams)
        assets = anydoc.to_document(data, kind).assets
        document.images = sum(asset.media_type.startswith("image/") for asset in assets)
        read_pasted_scans(document, assets, reading)
    # The text is read by now, and is worth having without these.
    with contextlib.suppress(office_oxide.OfficeOxideError):
        outline = office_oxide.Document.from_bytes(data, "doc" if kind == "doc" else "ppt").to_ir()
        document.title = outline["metadata"].get("title") or ""
    with contextlib.suppress(OSError, ValueError, TypeError):
        document.pages = max(document.pages, container.get_metadata().num_pages or 1)
    document.warn_of_objects(len({path[1] for path in container.listdir() if path[0] == "ObjectPool"}))
    return document


def _read_binary(data: bytes, kind: anydoc.Format, streams: dict[str, bytes]) -> Document:
    """anydoc alone serves for a file whose structure is odd, and says when it is encrypted or corrupt."""
    unmarked = to_markdown(data, kind)
    with contextlib.suppress(*MALFORMED):
        if kind == "ppt":
            return read_ppt(streams["PowerPoint Document"], streams["Current User"])
        doc = Doc(data, streams)
        markdown = to_markdown(doc.data, kind, has_merged_cells=True)
        return doc.draft.finish(Document.of(promote_headers(doc.expand(markdown))))
    return Document([Section(1, promote_headers(unmarked))], warnings=[UNMARKED])
