import time
from typing import Annotated
from urllib.parse import unquote

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from natterjack_contracts.conversion import Conversion, ConversionRequest
from natterjack_contracts.errors import invalid
from natterjack_gateway.apis.open_webui import docling_error
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.forms import Upload
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.conversion import convert_named_file


class LoadedPage(Struct):
    page_content: str
    metadata: dict[str, str | int]  # vector stores take no lists and no nulls


class DoclingForm(Struct):
    files: list[Upload]
    to_formats: list[str] = field(default_factory=lambda: ["md"])
    md_page_break_placeholder: Annotated[str, Meta(max_length=200)] = ""
    page_range: Annotated[list[Annotated[int, Meta(ge=1)]], Meta(min_length=2, max_length=2)] | None = None


class DoclingDocument(Struct):
    filename: str
    md_content: str
    json_content: None = None


class DoclingResult(Struct):
    document: DoclingDocument
    status: str
    errors: list[dict[str, str]]
    processing_time: float
    timings: dict[str, float] = field(default_factory=dict)


@route("PUT", "/process", reply=list[LoadedPage])
async def load_document(request: Call) -> list[LoadedPage]:
    """Convert the file in the request's body, whose name is in X-Filename, to Markdown pages."""
    name = unquote(request.header(b"x-filename") or "")
    conversion = await _convert(request, name, await request.read(_file_limit(request)))
    facts = {"source": name, "title": conversion.title, "warnings": " ".join(conversion.warnings)}
    metadata: dict[str, str | int] = {key: value for key, value in facts.items() if value}
    if not _has_pages(conversion):
        return [LoadedPage(conversion.with_warnings(), metadata)]
    return [
        # Open WebUI counts pages from 0.
        LoadedPage(text, metadata | {"page": number - 1, "page_label": str(number), "total_pages": conversion.pages})
        for number, text in _with_warnings(conversion.page_markdown, conversion).items()
    ]


@route("POST", "/v1/convert/file", form=DoclingForm, reply=DoclingResult)
async def convert_as_docling(request: Call) -> DoclingResult:
    """Convert one file to Markdown, as docling-serve does."""
    form = await request.read_form(DoclingForm, _file_limit(request))
    if len(form.files) > 1:
        raise invalid("files", "send one file in each request.")
    if "md" not in form.to_formats:
        raise invalid("to_formats", "it must include 'md', as Markdown is the only format that is written.")
    file, began = form.files[0], time.monotonic()
    conversion = await _convert(request, file.name, file.data)
    first, last = form.page_range or (1, conversion.pages)
    if first > min(last, conversion.pages) and form.page_range:
        raise invalid("page_range", f"it holds none of the file's {conversion.pages} pages.")
    if _has_pages(conversion):
        markdown = _join_pages(conversion, first, last, form.md_page_break_placeholder)
    else:
        if first > 1 or last < conversion.pages:
            conversion.warnings.append("This file's text is not divided into pages, so page_range was not applied.")
        markdown = conversion.with_warnings()
    status = "partial_success" if conversion.warnings else "success"
    errors = [docling_error(warning) for warning in conversion.warnings]
    return DoclingResult(DoclingDocument(file.name, markdown), status, errors, time.monotonic() - began)


def _file_limit(call: Call) -> int:
    return call.gateway.settings.conversion.file_megabytes << 20


async def _convert(call: Call, name: str, data: bytes) -> Conversion:
    with call.while_connected():
        return await convert_named_file(call.pipeline, name, ConversionRequest(data, by_page=True))


def _has_pages(conversion: Conversion) -> bool:
    """A Word file counts its pages, but gives all its text as the first."""
    return max(conversion.page_markdown, default=0) > 1


def _with_warnings(pages: dict[int, str], conversion: Conversion) -> dict[int, str]:
    """In order. Open WebUI shows its users nothing but the text, so the warnings open the first page."""
    first = min(pages)
    return dict(sorted(pages.items())) | {first: replace(conversion, markdown=pages[first]).with_warnings()}


def _join_pages(conversion: Conversion, first: int, last: int, page_break: str) -> str:
    """A blank page keeps its break, because Open WebUI numbers pages by counting the breaks."""
    wanted = {number: text for number, text in conversion.page_markdown.items() if first <= number <= last}
    pages = _with_warnings(wanted or {first: ""}, conversion)
    if not page_break:
        return "\n\n".join(pages.values())
    return f"\n\n{page_break}\n\n".join(pages.get(number, "") for number in range(first, max(pages) + 1))
