"""A file as text, from whichever worker reads its kind."""

import re

from msgspec.structs import replace

from natterjack_contracts.conversion import CONVERT, Conversion, ConversionRequest
from natterjack_contracts.signatures import is_recording
from natterjack_contracts.transcription import TranscriptionRequest
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.media import transcribe
from natterjack_gateway.pipeline.source_files import is_code


async def convert_file(pipeline: Pipeline, request: ConversionRequest) -> Conversion:
    if not is_recording(request.data):
        return await pipeline.run(CONVERT, request)
    transcript = await transcribe(pipeline, TranscriptionRequest(request.data))
    if not (text := transcript.text.strip()):
        return Conversion("", warnings=["No speech was found in the recording."])
    return Conversion(text, warnings=list(transcript.warnings), language=transcript.language or None)


async def convert_named_file(pipeline: Pipeline, name: str, request: ConversionRequest) -> Conversion:
    """A file that is named as code stays whole, in a fence, even when it looks like a web page or a mail."""
    if not is_code(name, request.data):
        return await convert_file(pipeline, request)
    conversion = await convert_file(pipeline, replace(request, as_source=True, by_page=False))
    fence = "`" * (1 + max(map(len, re.findall("```+", conversion.markdown)), default=2))
    return replace(conversion, markdown=f"{fence}\n{conversion.markdown}\n{fence}", title="")
