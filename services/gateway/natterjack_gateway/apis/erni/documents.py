import hashlib
import time
from pathlib import PurePosixPath
from typing import Annotated

from msgspec import Meta, Struct

from natterjack_contracts.conversion import ConversionRequest
from natterjack_gateway.apis.erni.limits import limit_rate
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.forms import Upload
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.conversion import convert_named_file

UNDETERMINED = "und"


class ProcessDocumentForm(Struct):
    file: Upload
    language: Annotated[str, Meta(max_length=35, description="Given back when the text is too short to tell.")] = ""
    extract_tables: bool = True
    extract_images: bool = True


class DocumentTable(Struct):
    page: int
    content: str


class DocumentContent(Struct):
    title: str
    text: str
    tables: list[DocumentTable]


class ProcessedDocument(Struct):
    file_id: str
    filename: str
    pages: int
    text_extracted: bool
    tables_found: int
    images_found: int
    language: str
    processing_time_ms: int
    content: DocumentContent
    warnings: list[str]


@route("POST", "/api/process-document", form=ProcessDocumentForm, reply=ProcessedDocument)
async def process_document(request: Call) -> ProcessedDocument:
    """Read a document's text, tables, title and language. Nothing is stored."""
    await limit_rate(request)
    form = await request.read_form(ProcessDocumentForm, request.gateway.settings.conversion.file_megabytes << 20)
    began = time.monotonic()
    with request.while_connected():
        job = ConversionRequest(form.file.data, find_tables=form.extract_tables, find_language=True)
        conversion = await convert_named_file(request.pipeline, form.file.name, job)
    tables = [DocumentTable(table.page, table.csv) for table in conversion.tables]
    return ProcessedDocument(
        file_id=f"doc-{hashlib.sha256(form.file.data).hexdigest()[:24]}",
        filename=form.file.name,
        pages=conversion.pages,
        text_extracted=bool(conversion.markdown),
        tables_found=len(tables),
        images_found=conversion.images if form.extract_images else 0,
        language=conversion.language or form.language or UNDETERMINED,
        processing_time_ms=max(round((time.monotonic() - began) * 1000), 1),
        content=DocumentContent(conversion.title or PurePosixPath(form.file.name).stem, conversion.markdown, tables),
        warnings=conversion.warnings,
    )
