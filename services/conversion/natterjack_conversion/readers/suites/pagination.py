"""Each page's or slide's bare text. Nothing is laid out: a page ends where the file says that one did."""

import re
from zipfile import ZipFile

from natterjack_conversion.readers.package import attribute, bare_text, links, part

_WORD_BREAK = re.compile(
    r'<w:br\b[^<>]*w:type="page"[^<>]*>|<w:pageBreakBefore(?: w:val="(?:1|true|on)")? ?/>'
    r'|<w:sectPr\b(?:(?!</w:sectPr>|"continuous").)*+</w:sectPr>(?=\s*</w:pPr>)',
    re.DOTALL,
)
_WORD_RENDERED_BREAK = re.compile(r"<w:lastRenderedPageBreak ?/>")
_SAVED_COUNT = re.compile(r'<Pages>(\d{1,6})<|meta:page-count="(\d{1,6})"')


def page_texts(archive: ZipFile, kind: str) -> list[str]:
    if kind == "pptx":
        pages = [part(archive, name) for name in slide_parts(archive)]
    elif kind == "odp":
        pages = re.split(r"(?=<draw:page[ >])", part(archive, "content.xml"))[1:]
    elif kind == "odt":
        pages = _odt_pages(part(archive, "content.xml"))
    elif kind == "docx":
        xml = part(archive, "word/document.xml")
        pages = max(_WORD_RENDERED_BREAK.split(xml), _WORD_BREAK.split(xml), key=len)
    else:
        pages = []
    return [bare_text(page) for page in pages]


def saved_page_count(archive: ZipFile) -> int:
    found = _SAVED_COUNT.search(part(archive, "docProps/app.xml") + part(archive, "meta.xml"))
    return int(found[1] or found[2]) if found else 1


def rtf_page_texts(data: bytes) -> list[str]:
    pages = re.split(r"\\page(?![a-z])", data.decode("latin-1"))
    return [re.sub(r"\\[a-z]+-?\d* ?", "", page) for page in pages]


def slide_parts(archive: ZipFile) -> list[str]:
    targets = links(archive, "ppt/presentation.xml")
    slides = re.findall(r"<(?:\w+:)?sldId\b[^<>]*:id=[^<>]*>", part(archive, "ppt/presentation.xml"))
    return [link.target for slide in slides if (link := targets.get(attribute(slide, r"\w+:id")))]


def _odt_pages(xml: str) -> list[str]:
    styles = re.split(r"(?=<style:style )", xml.partition("<office:body")[0])
    breaking = [attribute(style, "style:name") for style in styles if 'fo:break-before="page"' in style]
    forced = "".join(rf'|<[^<>]*:style-name="{re.escape(name)}"[^<>]*>' for name in breaking)
    return re.split(f"<text:soft-page-break ?/>{forced}", xml)
