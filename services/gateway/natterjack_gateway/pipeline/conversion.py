"""A file as text, from whichever worker reads its kind."""

from natterjack_contracts.conversion import CONVERT, Conversion, ConversionRequest
from natterjack_contracts.signatures import is_recording
from natterjack_contracts.transcription import TranscriptionRequest
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.media import transcribe


async def convert_file(pipeline: Pipeline, request: ConversionRequest) -> Conversion:
    if not is_recording(request.data):
        return await pipeline.run(CONVERT, request)
    transcript = await transcribe(pipeline, TranscriptionRequest(request.data))
    if not (text := transcript.text.strip()):
        return Conversion("", warnings=["No speech was found in the recording."])
    return Conversion(text, language=transcript.language or None)
