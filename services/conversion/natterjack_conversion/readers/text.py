"""Files that are text: which kind, and those kinds that need no library."""

import json
import re
from typing import Any

from natterjack_conversion.document import Document, Reading, damaged, empty, unsupported
from natterjack_conversion.encoding import decode, is_text
from natterjack_conversion.markdown import fenced
from natterjack_conversion.readers.delimited import read_delimited

_DECLARED = re.compile(rb"""(?:<meta\s[^>]{0,200}?charset|<\?xml\s[^>]{0,50}?encoding)\s*=\s*["']?([\w-]+)""", re.I)
_FIRST_TAG = re.compile(
    r"\s*+(?:(?:<\?.*?\?>|<!--.*?-->)\s*+)*+<(!doctype\s+)?([A-Za-z_][\w:.-]*)[\s/>\[]", re.S | re.I
)
_CARDS = re.compile(r"\s*BEGIN:V(CALENDAR|CARD) *\n", re.IGNORECASE)
_FLAT_OFFICE = re.compile(r"office:document\s[^<>]*:mimetype=|w:wordDocument\s|pkg:package\s")
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_HTML_DOCUMENT = {"html", "head", "body", "meta"}
_HTML_FRAGMENT = re.compile(
    r"a|article|b|blockquote|br|center|div|em|font|form|h[1-6]|header|i|img|link|main|nav|ol|p|pre|section|span"
    r"|strong|style|table|title|ul"
)
_HTML_CONTENT = re.compile(r"</(a|b|body|div|h[1-6]|li|p|pre|span|t[dh])>|<(br|p|td|li)[\s/>]", re.I)
_HEADER_BLOCK = re.compile(r"(?:From .*\n)?(?:[!-9;-~]+:.*\n(?:[ \t].*\n)*+)++(?:\n|\Z)")
_MAIL_HEADER = re.compile(r"^(from|to|subject|date|received|message-id|mime-version|content-type):", re.I | re.M)
_CODE_LINE = re.compile(
    r"^\s*(?:(?:def|class|fn|func|function|pub fn|async def) \w+ ?[(:{<]|import [\w.{\"(]+.{0,80}$|from [\w.]+ import "
    r"|#include|#!/|<\?php|(?:const|let|var) \w+ ?[=:]|package [\w.]+;?$|return\b|[\w.\[\]]+ [-+:]?= \S|[\w.]+\(.*\)$"
    r"|SELECT |CREATE TABLE )|(?:\{|\);|^\s*\};?)$",
    re.M,
)


def read_text(data: bytes, reading: Reading, *, as_source: bool = False) -> Document:
    declared = _DECLARED.search(data, 0, 4096)
    text = decode(data, declared[1].decode() if declared else None)
    text = _COLOUR.sub("", text).rstrip("\x1a\0") or text
    if text.lstrip().startswith("{\\rtf"):
        from natterjack_conversion.readers.suites.office import read_rtf

        return read_rtf(data[data.index(b"{\\rtf") :] if b"{\\rtf" in data else text.encode(), reading)
    if not is_text(text):
        raise unsupported("the bytes are neither text nor a known document, image or archive")
    if not text.strip():
        raise empty()
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\f", "\n")
    if not as_source and _CARDS.match(text):
        from natterjack_conversion.readers.cards import read_cards

        return read_cards(data)
    if not as_source and (first := _FIRST_TAG.match(text)) and _FLAT_OFFICE.match(text, first.start(2)):
        from natterjack_conversion.readers.suites.flat_xml import packed

        return reading.read(packed(text))
    if not as_source and _is_mail(text):
        from natterjack_conversion.readers.mail import read_mail

        return read_mail(text.lstrip().encode() if b"\0" in data[:8] else data.lstrip(b"\xef\xbb\xbf \r\n"), reading)
    found = None if as_source else _read_markup(text) or _read_json(text) or _read_code(text) or read_delimited(text)
    # Among the other files of an archive, code needs a fence.
    document = found or Document.of(fenced(text) if as_source and reading.depth else text)
    if lost := text.count("\ufffd"):
        document.warnings.append(f"{lost} of the file's characters could not be decoded. Save it as UTF-8.")
    return document


def _is_mail(text: str) -> bool:
    headers = _HEADER_BLOCK.match(text[:200_000].lstrip())
    names = {name.lower() for name in _MAIL_HEADER.findall(headers[0])} if headers else set()
    return len(names) >= 2 and not names <= {"subject", "date"}


def _read_markup(text: str) -> Document | None:
    if not (first := _FIRST_TAG.match(text)):
        return None
    tag = first[2].lower()
    is_markdown = re.search(r"^#{1,6} \w|^```", text, re.M)  # a README often opens with a centred logo
    is_fragment = _HTML_FRAGMENT.fullmatch(tag) and _HTML_CONTENT.search(text) and "<?xml" not in first[0]
    if tag in _HTML_DOCUMENT or (is_fragment and not is_markdown):
        from natterjack_conversion.readers.html import read_html

        return read_html(text)
    if tag.endswith("workbook") and "urn:schemas-microsoft-com:office:spreadsheet" in text[:4096]:
        from natterjack_conversion.readers.suites.excel_2003 import read_excel_2003

        return read_excel_2003(text)
    # Other XML is shown, never parsed.
    return Document.of(fenced(text, "xml")) if text.rstrip().endswith(">") and not is_markdown else None


def _read_json(text: str) -> Document | None:
    if not text.lstrip().startswith(("{", "[")):
        return None
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        if re.match(r'\s*\{\s*"cells"\s*:\s*\[\s*\{\s*"(cell_type|attachments|id)"', text):
            raise damaged("notebook") from None
        return Document.of(fenced(text, "json")) if re.match(r'[\s\[]*\{\s*"', text) else None
    if isinstance(value, dict) and "nbformat" in value and ("cells" in value or "worksheets" in value):
        return _read_notebook(value)
    return Document.of(fenced(re.sub(r"\\\\|(?:\\u(?!00[0-7])[0-9a-fA-F]{4})+", _unescaped, text), "json"))


def _unescaped(match: re.Match[str]) -> str:
    """Many writers escape all that is not ASCII. The rest of the file stays as it is, numbers above all."""
    return match[0] if match[0] == "\\\\" else str(json.loads(f'"{match[0]}"'))


def _read_notebook(notebook: dict[str, Any]) -> Document:
    metadata = notebook.get("metadata") or {}
    language = metadata.get("language_info", {}).get("name") or metadata.get("kernelspec", {}).get("language")
    cells = notebook.get("cells") or [cell for sheet in notebook.get("worksheets", ()) for cell in sheet["cells"]]
    blocks, images = [], 0
    for cell in cells:
        source = "".join(cell.get("source") or cell.get("input") or "")
        if source.strip():
            is_code = cell.get("cell_type") == "code"
            blocks.append(fenced(source, re.sub(r"[^\w+#]", "", language or "")) if is_code else source.strip())
        for output in cell.get("outputs", ()):
            shown = output.get("data", {})
            error = f"{output['ename']}: {output.get('evalue', '')}" if "ename" in output else ""
            if any(kind.startswith("image/") for kind in shown):
                images += 1
            elif (printed := "".join(output.get("text") or shown.get("text/plain") or error)).strip():
                blocks.append(fenced(_COLOUR.sub("", printed)))
    document = Document.of("\n\n".join(blocks), str(metadata.get("title", "")))
    document.images = images
    return document


def _read_code(text: str) -> Document | None:
    """Left bare, its comments would become headings and its indentation would go."""
    lines = [line for line in text[:20_000].split("\n") if line.strip()]
    code_lines = sum(bool(_CODE_LINE.search(line[:300])) for line in lines)
    is_code = text.startswith(("#!/", "<?php")) or (code_lines * 4 >= len(lines) > 0 and "\n```" not in text)
    return Document.of(fenced(text)) if is_code else None
