import html
import re
from dataclasses import dataclass, field

from html_to_markdown import ConversionOptions, PreprocessingOptions, convert
from lxml import etree

from natterjack_conversion.document import Document
from natterjack_conversion.draft import Draft
from natterjack_conversion.markdown import promote_headers
from natterjack_conversion.readers.trees import Element
from natterjack_conversion.readers.web_page import prepare_page

_TITLE = re.compile(r"<title\b[^>]{0,200}>([^<]*)", re.IGNORECASE)
_END_TAG = re.compile(r"</(?:body|html)\s*>", re.IGNORECASE)
# A browser shows nothing for these, and the tree can't hold them.
_CONTROL = re.compile(
    "[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#0*(?:[1-8]|1[124-9]|2[0-9]|3[01]|x0*(?:[1-8bcef]|1[0-9a-f]));", re.I
)
_IMAGE = re.compile(r"<img\s", re.IGNORECASE)
_TABLE_TAG = re.compile(r"<(/?)(table|caption|thead|tbody|tfoot|tr|td|th)\b([^<>]*)>", re.IGNORECASE)
_OPTIONS = ConversionOptions(
    extract_metadata=False,
    escape_asterisks=True,
    br_in_tables=True,
    compact_tables=True,
    inline_data_media="alt_text_only",
    max_depth=1000,
    preprocessing=PreprocessingOptions(enabled=False),  # it drops forms, which may wrap a whole page
)


def read_html(text: str) -> Document:
    draft = Draft()
    parser = etree.HTMLParser(encoding="utf-8", remove_comments=True, remove_pis=True, no_network=True, huge_tree=True)
    # A browser goes on after the end tags, where this parser would stop.
    root = etree.fromstring(_CONTROL.sub(" ", _END_TAG.sub("", text)).encode(errors="replace") or b" ", parser)
    if root is None:
        return Document.of("")
    prepare_page(root, draft, "the page")
    result = convert(_settle_tables(_serialise(root)), _OPTIONS)
    markdown = promote_headers(result.content or "").strip()
    title = " ".join(html.unescape(found[1]).split()) if (found := _TITLE.search(text)) else ""
    if title and title not in markdown and not re.search(r"^# ", markdown, re.MULTILINE):
        markdown = f"# {title}\n\n{markdown}"
    document = Document.of(markdown, title)
    document.images = len(_IMAGE.findall(text))
    complaints = [*(str(warning.kind) for warning in result.warnings), *(error.message for error in parser.error_log)]
    if any(re.search("depth|truncated", complaint, re.IGNORECASE) for complaint in complaints):
        document.warnings.append("Part of the page is nested too deeply to be read, and was left out.")
    return draft.finish(document)


def _serialise(root: Element) -> str:
    for link in root.iterfind(".//a[@href]"):  # under its own name, an address's letters would be percent-encoded
        link.set("natterjack-href", link.attrib.pop("href"))
    return str(etree.tostring(root, encoding="unicode", method="html")).replace(" natterjack-href=", " href=")


@dataclass
class _Table:
    tags: list[re.Match[str]] = field(default_factory=list)
    holds_table: bool = False


def _settle_tables(text: str) -> str:
    """The library turns a borderless or ragged table into a list, and a page's frame into a table. Decide for it."""
    edits: list[tuple[int, int, str]] = []
    open_tables: list[_Table] = []
    for tag in _TABLE_TAG.finditer(text):
        is_table = tag[2].lower() == "table"
        if is_table and not tag[1]:
            if open_tables:
                open_tables[-1].holds_table = True
            open_tables.append(_Table())
        if open_tables:
            open_tables[-1].tags.append(tag)
            if is_table and tag[1]:
                edits += _edits(open_tables.pop())
    pieces, position = [], 0
    for start, end, replacement in sorted(edits):
        pieces += [text[position:start], replacement]
        position = end
    return "".join(pieces) + text[position:]


def _edits(table: _Table) -> list[tuple[int, int, str]]:
    opened = " ".join(tag[2].lower() for tag in table.tags if not tag[1]) + " "
    if "th " in opened or "caption" in opened:
        return []
    if "td td" in opened and not table.holds_table and "presentation" not in table.tags[0][3]:
        after_opening = table.tags[0].end()
        return [(after_opening, after_opening, "<caption></caption>")]
    return [(tag.start(), tag.end(), f"<{tag[1]}div{tag[3]}>") for tag in table.tags]
