"""The conversion worker's job."""

from msgspec import Struct

from natterjack_contracts.jobs import Operation


class ConversionRequest(Struct, omit_defaults=True):
    data: bytes  # no name comes with it: the bytes alone say what it is
    find_tables: bool = False
    find_language: bool = False
    as_source: bool = False  # a text file is only decoded, whatever markup it holds
    by_page: bool = False  # also give the Markdown page by page


class Table(Struct):
    page: int
    csv: str


class Conversion(Struct, omit_defaults=True):
    markdown: str
    pages: int = 1
    title: str = ""
    images: int = 0
    warnings: list[str] = []  # what was left out, or may be wrong
    tables: list[Table] = []
    language: str | None = None
    page_markdown: dict[int, str] = {}  # by page number, from 1; a page with no text is left out
    ocr_pages: int = 0  # the pages and pictures that OCR was run on

    def with_warnings(self) -> str:
        """For a reader who sees nothing but the text."""
        return "\n\n".join([*(f"> Warning: {warning}" for warning in self.warnings), self.markdown]).rstrip()


CONVERT: Operation[ConversionRequest, None, Conversion] = Operation(
    "conversion",
    "convert",
    request=ConversionRequest,
    result=Conversion,
    deadline_seconds=7200,
    queue_seconds=300,
)
