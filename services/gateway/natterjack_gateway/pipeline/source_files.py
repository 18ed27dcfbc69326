"""Tells a text file that is wanted as it was written from one that is a document to convert.

In doubt it is source: a model can read a page's markup, but not the code that a conversion dropped.
"""

import re

from natterjack_contracts.file_names import is_named_as_code, suffix_of
from natterjack_contracts.signatures import media_type_of

SAMPLE_BYTES = 100_000
# Text inside, but written by a program for a program: mail, notebooks, and what Office saves as XML or HTML.
_DOCUMENT = re.compile(r"docx?|eml|emlx|fod[pst]|ipynb|mbox|mht|mhtml|msg|pdf|pptx?|rtf|xlsx?")
_PLAIN = ("txt", "md", "markdown", "log")
_UTF16 = (b"\xff\xfe", b"\xfe\xff")

_DOCUMENT_START = re.compile(
    r"\s*+\{(\\rtf|\s*+\"cells\"\s*+:)|.{0,200}?<\?mso-application|.{0,1024}?%PDF-\d\.\d[\r\n]", re.S
)
_HEADER_BLOCK = re.compile(r"(?:From .*\n)?(?:[!-9;-~]++:.*\n(?:[ \t].*\n)*+)++\r?\n")
_SENDER = re.compile(r"^From:[^\n@]*+@", re.M | re.I)
_MAILER_HEADER = re.compile(r"^(?i:received|message-id|mime-version):|^Subject:", re.M)
_WHOLE_PAGE = re.compile(r"\s*+(?:<(?:\?xml|!--)[^>]*+>\s*+)*+<(?:!doctype html|html)\b", re.I)
_SAVED_MARK = re.compile(r"<!--\s*+(saved from url|page saved with|mirrored from)", re.I)
_PUBLISHED_MARK = re.compile(r"""rel=["']?canonical|property=["']?og:|name=["']?generator""", re.I)
_TEMPLATE = re.compile(r"\{\{|\{%|<%|<\?php|<\?=")
_INLINE_CODE = re.compile(r"<(script|style)\b.*?(?:</\1|\Z)", re.S | re.I)
_TAG = re.compile(r"<[^<>]*+>")


def is_source(name: str, data: bytes) -> bool:
    """For a chat's attachment: any text but a saved web page, a mail, or a document in a text format."""
    suffix = suffix_of(name)
    if (text := _start_of_text(data)) is None or _DOCUMENT.fullmatch(suffix):
        return False
    if is_named_as_code(name):
        return True
    return not (_DOCUMENT_START.match(text) or _is_mail(text) or (suffix not in _PLAIN and _is_saved_page(text)))


def is_code(name: str, data: bytes) -> bool:
    """For the converter's own routes, which are asked for Markdown: only text that is named as code."""
    return is_named_as_code(name) and _start_of_text(data) is not None


def has_scripts(data: bytes) -> bool:
    """Whether converting a web page leaves code out."""
    text = _start_of_text(data) or ""
    return bool(_WHOLE_PAGE.match(text)) and "<script" in text.lower()


def utf8_text(data: bytes) -> str | None:
    """All that can be read with no conversion worker."""
    if b"\0" in data or media_type_of(data):
        return None
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return None


def _start_of_text(data: bytes) -> str | None:
    start = data[:SAMPLE_BYTES]
    if start.startswith(_UTF16):
        return start.decode("utf-16", "replace")
    return None if b"\0" in start or media_type_of(data) else start.decode("utf-8-sig", "replace")


def _is_mail(text: str) -> bool:
    headers = _HEADER_BLOCK.match(text)
    return bool(headers and _SENDER.search(headers[0]) and _MAILER_HEADER.search(headers[0]))


def _is_saved_page(text: str) -> bool:
    """A whole page that a browser saved or a site published, or that holds more prose than code."""
    if not _WHOLE_PAGE.match(text):
        return False
    if _SAVED_MARK.search(text):
        return True
    markup = _INLINE_CODE.sub("", text)
    if _TEMPLATE.search(markup):
        return False
    prose = len(" ".join(_TAG.sub(" ", markup).split()))
    is_published = _PUBLISHED_MARK.search(markup) and len(text) > SAMPLE_BYTES // 5
    return bool(is_published) or (prose > len(text) - len(markup) and prose * 5 > len(markup))
