"""Forms, read into memory. Litestar's own reader spools large files to disk, where no prompt may go."""

from collections import defaultdict
from collections.abc import AsyncIterator
from dataclasses import dataclass
from urllib.parse import parse_qs

from multipart import MultipartError, MultipartSegment, ParserLimitReached, PushMultipartParser, parse_options_header

from natterjack_contracts.errors import Code, Failure, invalid

MAX_FIELDS = 200
MAX_FIELD_HEADERS, MAX_HEADER_BYTES = 8, 4224


@dataclass(frozen=True)
class Upload:
    name: str
    media_type: str  # as the client claims
    data: bytes


async def multipart_events(
    content_type: str, body: AsyncIterator[bytes]
) -> AsyncIterator[MultipartSegment | bytes | None]:
    """For each part: its headers, its bytes in pieces, then None."""
    media_type, options = parse_options_header(content_type)
    if media_type != "multipart/form-data" or not options.get("boundary"):
        raise Failure(Code.INVALID_REQUEST, "The request must be multipart/form-data, with a boundary.")
    try:
        parser = PushMultipartParser(
            options["boundary"],
            max_segment_count=MAX_FIELDS,
            max_header_count=MAX_FIELD_HEADERS,
            max_header_size=MAX_HEADER_BYTES,
        )
        async for chunk in body:
            if chunk:
                for event in parser.parse(chunk):
                    yield bytes(event) if isinstance(event, bytearray) else event
        parser.close()
    except ParserLimitReached:
        headers = f"{MAX_FIELD_HEADERS} headers of {MAX_HEADER_BYTES} bytes"
        raise Failure(Code.INVALID_REQUEST, f"A form may have {MAX_FIELDS} fields, each with {headers}.") from None
    except (MultipartError, UnicodeError) as error:
        raise Failure(Code.INVALID_REQUEST, f"The form can't be read: {error}.") from None


async def read_form(
    content_type: str, body: AsyncIterator[bytes], file_limit: int | None
) -> dict[str, list[str | Upload]]:
    if content_type.startswith("application/x-www-form-urlencoded"):
        try:
            text = b"".join([chunk async for chunk in body]).decode()
            return {name: [*values] for name, values in parse_qs(text, max_num_fields=MAX_FIELDS).items()}
        except ValueError:
            raise Failure(Code.INVALID_REQUEST, f"The form is not UTF-8, or has over {MAX_FIELDS} fields.") from None
    fields: defaultdict[str, list[str | Upload]] = defaultdict(list)
    pieces: list[bytes] = []
    async for event in multipart_events(content_type, body):
        if isinstance(event, MultipartSegment):
            part = event
        elif event is not None:
            pieces.append(event)
        else:
            data = b"".join(pieces)
            pieces.clear()
            fields[part.name or ""].append(_value(part, data, file_limit))
    return fields


def _value(part: MultipartSegment, data: bytes, file_limit: int | None) -> str | Upload:
    if part.filename is None:
        try:
            return data.decode()
        except UnicodeDecodeError:
            raise invalid(part.name or "", "it is not UTF-8 text. A file needs a file name.") from None
    if file_limit is not None and len(data) > file_limit:
        raise Failure(Code.TOO_LARGE, f"The file is larger than {file_limit >> 20} MB.", param=part.name)
    return Upload(part.filename, part.content_type or "application/octet-stream", data)
