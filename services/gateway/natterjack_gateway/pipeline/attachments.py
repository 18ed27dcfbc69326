"""Makes a request's files readable for its model: those that it can't take as they are become text."""

import base64
import html
from collections.abc import Iterator
from typing import Any, NamedTuple

from msgspec.structs import replace

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatEvent, ChatRequest, Notice
from natterjack_contracts.conversion import CONVERT, Conversion, ConversionRequest
from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.messages import FilePart, ImagePart, TextPart, ToolResultPart
from natterjack_contracts.original import RESPONSES
from natterjack_contracts.signatures import media_type_of
from natterjack_gateway.pipeline.conversion import convert_file
from natterjack_gateway.pipeline.fitting import fit, free_tokens
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.source_files import has_scripts, is_code, is_source, utf8_text
from natterjack_protocols.fields import decode_data_url
from natterjack_store.content.conversions import get_conversion, keep_conversion

# These are no fault of the file, and the client can do something about them, so they end the request.
_REFUSALS = (Code.OUT_OF_BUDGET, Code.RATE_LIMITED, Code.OVERLOADED, Code.CANCELLED)
_CUT = "[The rest of the file was cut to fit.]"
_OFFICE_TYPES = (
    "application/vnd.openxmlformats-officedocument.*",
    *("application/msword", "text/plain", "text/markdown", "text/csv"),
)
_MAX_NOTES = 3
_SCRIPTS_LEFT_OUT = "It was read as a saved web page, without its scripts. To send its source, name it .txt."


class Slot(NamedTuple):
    """Where a file stands in a request."""

    parts: list[Any]
    place: int
    file: FilePart


async def prepare_attachments(pipeline: Pipeline, request: ChatRequest, model: ModelInfo) -> list[ChatEvent]:
    """Changes `request`, and gives the warnings."""
    is_responses = request.original and request.original.protocol == RESPONSES
    if model.reads_office_files and is_responses and not pipeline.has_budget:  # nothing bounds a zipped file's tokens
        model = replace(model, accepts=(*model.accepts, *_OFFICE_TYPES))
    slots: list[Slot] = []
    for message in request.messages:
        for part in message.parts:
            if type(part) is not TextPart:
                slots += _unreadable_by(model, message.parts)
                break
    return await _convert_all(pipeline, request, model, slots) if slots else []


def _unreadable_by(model: ModelInfo, parts: list[Any]) -> Iterator[Slot]:
    for place, part in enumerate(parts):
        if isinstance(part, ToolResultPart):
            yield from _unreadable_by(model, part.parts)
        elif isinstance(part, FilePart):
            part.media_type = _true_type(part)
            if not model.reads(part.media_type):
                yield Slot(parts, place, part)
        elif isinstance(part, ImagePart) and part.url.startswith("data:"):
            if model.reads(part.url[5:100].partition(";")[0].lower()):
                continue
            claimed, data = decode_data_url(part.url, "messages")
            media_type = media_type_of(data) or claimed
            if model.reads(media_type):  # it was only labelled wrongly
                part.url = f"data:{media_type};base64,{base64.b64encode(data).decode()}"
            else:
                yield Slot(parts, place, FilePart("image", media_type, data, extra=part.extra))


def _true_type(file: FilePart) -> str:
    found = media_type_of(file.data)
    if found in ("audio/mp4", "audio/webm") and file.media_type.startswith("video/"):
        return file.media_type  # the container does not say which it is
    if (
        found is None
        and file.media_type.startswith(("image/", "application/pdf"))
        and file.data[:2] in (b"PK", b"\xd0\xcf")
    ):
        return "application/octet-stream"  # an Office file under a wrong name
    is_media = file.media_type.startswith(("image/", "audio/", "video/"))
    if is_media and (file.media_type == "image/svg+xml" or is_code(file.name, file.data)) and not found:
        return "text/plain"  # browsers label TypeScript as video/mp2t, and SVG as a picture
    return found or file.media_type


async def _convert_all(
    pipeline: Pipeline, request: ChatRequest, model: ModelInfo, slots: list[Slot]
) -> list[ChatEvent]:
    settings = pipeline.gateway.settings.conversion
    if len(slots) > settings.max_attachments:
        raise invalid("messages", f"{len(slots)} attachments need converting; the limit is {settings.max_attachments}.")
    # One at a time, so that a key which may run one job at once can still attach several files.
    conversions = [await text_of_file(pipeline, slot.file) for slot in slots]
    for slot, conversion in zip(slots, conversions, strict=True):
        slot.parts[slot.place] = _as_text(slot.file, conversion, _CUT)  # all but the text, to be measured
    room = free_tokens(request, model)
    texts = fit([each.markdown for each in conversions], settings.attachment_tokens if room is None else room)
    notices: list[ChatEvent] = []
    for slot, conversion, text in zip(slots, conversions, texts, strict=True):
        name = _name(slot.file)
        notices += [Notice(f"{name}: {warning}") for warning in conversion.warnings]
        if len(text) < len(conversion.markdown):
            share = f"the first {len(text):,} of its {len(conversion.markdown):,} characters"
            notices.append(Notice(f"{name} was cut to fit the model's context, which got {share}."))
            text = f"{text}\n{_CUT}"
        slot.parts[slot.place] = _as_text(slot.file, conversion, text)
    return notices


async def text_of_file(pipeline: Pipeline, file: FilePart) -> Conversion:
    as_source = is_source(file.name, file.data)
    if as_source and (text := utf8_text(file.data)):
        return Conversion(text)
    database, user_id = pipeline.gateway.database, pipeline.principal.user_id
    stored_id = None if as_source else file.stored_id  # what an earlier release kept of a source file lacks its code
    if stored_id is not None and (kept := await database.read(get_conversion, user_id, stored_id)):
        return kept
    try:
        conversion = await convert_file(pipeline, ConversionRequest(file.data, as_source=as_source))
    except Failure as failure:
        if failure.problem.code in _REFUSALS:
            raise
        if CONVERT.worker not in pipeline.gateway.jobs.fleet.serving and (text := utf8_text(file.data)):
            return Conversion(text)
        return Conversion("", warnings=[f"It could not be read. {failure}"])
    if not as_source and has_scripts(file.data):
        conversion.warnings.append(_SCRIPTS_LEFT_OUT)
    if stored_id is not None:
        await database.write(keep_conversion, user_id, stored_id, conversion)
    return conversion


def _name(file: FilePart) -> str:
    return " ".join(file.name.split())[:200] or "attachment"


def _as_text(file: FilePart, conversion: Conversion, text: str) -> TextPart:
    notes = "".join(f"[{warning}]\n" for warning in conversion.warnings[:_MAX_NOTES])
    body = f"{notes}{text}".replace("</attachment>", "<\\/attachment>").rstrip()
    # Other fields belong to a file part, and a provider would refuse them on text.
    extra = {name: value for name, value in (file.extra or {}).items() if name == "cache_control"}
    return TextPart(f'<attachment name="{html.escape(_name(file))}">\n{body}\n</attachment>\n', extra=extra or None)
