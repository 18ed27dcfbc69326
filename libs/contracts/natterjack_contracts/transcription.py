"""The transcription worker's job."""

from msgspec import Struct

from natterjack_contracts.jobs import Operation


class TranscriptionRequest(Struct, omit_defaults=True):
    audio: bytes
    model: str = ""  # empty means the default
    file_name: str = ""
    language: str | None = None
    prompt: str | None = None
    temperature: float | None = None


class Segment(Struct, omit_defaults=True):
    start: float
    end: float
    text: str


class Transcript(Struct, omit_defaults=True):
    text: str
    language: str
    seconds: float
    model: str


TRANSCRIBE: Operation[TranscriptionRequest, Segment, Transcript] = Operation(
    "transcription",
    "transcribe",
    request=TranscriptionRequest,
    event=Segment,
    result=Transcript,
    deadline_seconds=7200,
    queue_seconds=600,
)
