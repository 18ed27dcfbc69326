"""Word, PowerPoint, OpenDocument, RTF and EPUB, which anydoc reads."""

import contextlib
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from zipfile import ZipFile

import anydoc

from natterjack_contracts.errors import Failure
from natterjack_conversion.document import Document, Reading, Section, damaged, locked
from natterjack_conversion.markdown import escape, promote_headers
from natterjack_conversion.readers.engine import to_markdown
from natterjack_conversion.readers.package import bare_text, declared_title, names, part
from natterjack_conversion.readers.pagination import page_texts, rtf_page_texts, saved_page_count

if TYPE_CHECKING:
    from olefile import OleFileIO

_PICTURE = re.compile(rb"<(?:pic:pic|p:pic|xdr:pic|v:imagedata|draw:image|img|image)[\s>]")
_BODY_PARTS = r"word/document\.xml|ppt/slides/[^/]+|xl/drawings/[^/]+\.xml|content\.xml|.*\.x?html?"
_MARGINS = {"Header": r"word/header\d*\.xml", "Footer": r"word/footer\d*\.xml", "Comment": r"word/comments\.xml"}


def read_package(data: bytes, archive: ZipFile, reading: Reading) -> Document | None:
    """None for a ZIP file that is no office file after all."""
    if (kind := anydoc.format_from_bytes(data)) is None:
        if names(archive, r"(word|ppt|xl)/.*"):
            raise damaged()
        return None
    if "<manifest:encryption-data" in part(archive, "META-INF/manifest.xml") or names(archive, r"META-INF/rights\.xml"):
        raise locked()
    if kind in ("xlsx", "ods"):
        from natterjack_conversion.readers.sheets import read_zipped_sheets

        document = read_zipped_sheets(data, archive, kind)
    else:
        document = _read(data, kind, reading)
        document.page_texts = page_texts(archive, kind)
        document.pages = max(len(document.page_texts), saved_page_count(archive) if kind in ("docx", "odt") else 1)
        document.sections += [Section(1, line) for line in dict.fromkeys(_margins(archive))]
    document.title = declared_title(archive)
    # Reading each part also checks it: anydoc passes over a corrupt slide or chapter in silence.
    document.images = sum(len(_PICTURE.findall(archive.read(name))) for name in names(archive, _BODY_PARTS))
    return document


def read_rtf(data: bytes, reading: Reading) -> Document:
    braces = re.sub(rb"\\.", b"", data)
    if braces.count(b"{") > braces.count(b"}") and not data.rstrip(b"\0 \r\n").endswith(b"}"):
        raise damaged()
    document = _read(data, "rtf", reading)
    document.page_texts = rtf_page_texts(data)
    saved = re.search(rb"\\nofpages(\d{1,6})", data)
    document.pages = max(len(document.page_texts), int(saved[1]) if saved else 1)
    document.images = data.count(b"{\\pict") - data.count(b"{\\nonshppict")
    if title := re.search(rb"\{\\title ([^{}\\]+)\}", data):
        document.title = title[1].decode("cp1252", "replace")
    return document


def read_binary_office(data: bytes, kind: anydoc.Format, container: "OleFileIO", reading: Reading) -> Document:
    import office_oxide

    document = _read(data, kind, reading)
    document.images = sum(asset.media_type.startswith("image/") for asset in anydoc.to_document(data, kind).assets)
    # The text is read by now, and is worth having without these.
    with contextlib.suppress(office_oxide.OfficeOxideError):
        outline = office_oxide.Document.from_bytes(data, "doc" if kind == "doc" else "ppt").to_ir()
        document.title = outline["metadata"].get("title") or ""
        if kind == "ppt":
            document.page_texts = ["".join(_texts(slide["elements"])) for slide in outline["sections"]]
    with contextlib.suppress(OSError, ValueError, TypeError):
        document.pages = max(len(document.page_texts) or container.get_metadata().num_pages or 1, 1)
    return document


def _read(data: bytes, kind: anydoc.Format, reading: Reading) -> Document:
    document = Document.of(promote_headers(to_markdown(data, kind)))
    if len(document.markdown) < 100:
        _read_pasted_scans(document, anydoc.to_document(data, kind).assets, reading)
    return document


def _read_pasted_scans(document: Document, assets: list[anydoc.Asset], reading: Reading) -> None:
    """A document with next to no text of its own is often a wrapper for pictures of text."""
    for asset in assets:
        if asset.media_type in ("image/png", "image/jpeg", "image/tiff", "image/bmp", "image/gif"):
            try:
                picture = reading.read(asset.data)
            except Failure as failure:
                document.warnings.append(f"A picture was skipped. {failure}")
            else:
                document.sections.append(Section(1, picture.markdown))
                document.warnings += picture.warnings


def _margins(archive: ZipFile) -> Iterator[str]:
    """What anydoc leaves out of a Word file. A bare page number is no content."""
    for label, pattern in _MARGINS.items():
        for name in names(archive, pattern):
            xml = re.sub(r"<(w:instrText|w:delText|wp:\w+|mc:Fallback)\b[^<>]*(?<!/)>[^<]*", "", part(archive, name))
            for piece in xml.split("</w:comment>"):
                text = " ".join(bare_text(re.sub(r"</w:p>|<w:(?:tab|br) ?/>", " ", piece)).split())
                if re.search(r"[^\W\d]", text):
                    yield f"> {label}: {escape(text)}"


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield str(node.get("text", ""))
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        if isinstance(child, dict | list):
            yield from _texts(child)
