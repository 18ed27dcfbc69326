from msgspec import Struct

from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.media import RecordingForm, transcribe_form
from natterjack_gateway.edge.routes import route


class ChukSegment(Struct):
    start: float
    end: float
    text: str


class ChukAudioMetadata(Struct):
    model: str
    duration: float
    language: str
    segments: list[ChukSegment]


class ChukAudioDetails(Struct):
    metadata: ChukAudioMetadata


class ChukTranscript(Struct):
    text: str
    x_groq: ChukAudioDetails


@route("POST", "/protected/transcribe-audio", "/v1/ai/transcribe-audio", form=RecordingForm, reply=ChukTranscript)
async def transcribe_audio(request: Call) -> ChukTranscript:
    """Transcribe a recording."""
    heard = await transcribe_form(request)
    segments = [ChukSegment(segment.start, segment.end, segment.text.strip()) for segment in heard.segments]
    metadata = ChukAudioMetadata(heard.model, heard.seconds, heard.language, segments)
    return ChukTranscript(heard.text, ChukAudioDetails(metadata))
