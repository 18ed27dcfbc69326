from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class ConversionSettings(Section):
    concurrency: Annotated[int, doc("Jobs that one worker runs at once, each in a parser process.", ge=1)] = 2
    file_megabytes: Annotated[int, doc("The largest file that the two conversion routes take.", ge=1)] = 10
    timeout_seconds: Annotated[float, doc("The time that a parser has for one file.", gt=0, le=3600)] = 600
    page_seconds: Annotated[float, doc("The time that a parser may go without finishing a page.", gt=0)] = 60
    memory_megabytes: Annotated[int, doc("A parser's memory, on Linux. OCR needs about 1,000.", ge=128)] = 2048
    idle_seconds: Annotated[float, doc("How long an unused parser process is kept.", gt=0)] = 300
    unpacked_megabytes: Annotated[int, doc("The largest unpacked size of a file, including nested files.", ge=1)] = 100
    max_entries: Annotated[int, doc("The most files inside one archive or e-mail, at all levels.", ge=1)] = 1000
    max_nesting: Annotated[int, doc("How deeply archives and e-mails may be nested.", ge=1, le=20)] = 3
    max_megapixels: Annotated[int, doc("The largest image.", ge=1)] = 64
    max_pages: Annotated[int, doc("The most pages in one PDF.", ge=1)] = 2000
    max_ocr_pages: Annotated[int, doc("The most scanned pages and images in one file.", ge=1)] = 200
    max_characters: Annotated[int, doc("The longest Markdown that one file may become.", ge=1)] = 20_000_000
    ocr_threads: Annotated[int, doc("Threads for OCR in each parser.", ge=1)] = 1
    max_attachments: Annotated[int, doc("Attachments that one chat request may have converted.", ge=1)] = 100
    attachment_tokens: Annotated[
        int,
        doc("The token limit for a request's converted attachments when the model's context size is unknown.", ge=1),
    ] = 100_000
