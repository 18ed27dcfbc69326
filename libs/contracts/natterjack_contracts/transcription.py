"""The transcription worker's jobs."""

import math

from msgspec import Struct

from natterjack_contracts.jobs import Operation

ENGLISH_ASSUMED = (
    "The model knows only English and can't tell what language was spoken, so any other gives wrong text. "
    "Send language=en to confirm English, or configure a multilingual model."
)


class TranscriptionRequest(Struct, omit_defaults=True):
    audio: bytes
    model: str = ""  # empty means the default
    file_name: str = ""
    language: str | None = None
    prompt: str | None = None
    temperature: float | None = None
    # Send each segment as an event too. Without that, another worker can start again at any point.
    stream: bool = False
    word_times: bool = False
    separate_channels: bool = False  # a call with one speaker on each of two channels
    channel: int | None = None  # only this one, from 1; the worker sets it for its engines
    speakers: bool = False  # tell them apart, as OpenAI's `diarized_json` asks
    extra: dict[str, list[str]] | None = None  # form fields that we don't know, for a provider


class Word(Struct):
    word: str
    start: float
    end: float


class Segment(Struct, omit_defaults=True):
    start: float
    end: float
    text: str  # with the space before it, where its language has one
    language: str = ""
    words: tuple[Word, ...] = ()
    tokens: tuple[int, ...] = ()
    temperature: float = 0
    avg_logprob: float = 0
    compression_ratio: float = 0
    no_speech_prob: float = 0
    channel: int | None = None
    language_assumed: bool = False  # nobody named the language, and the model knows only English
    speaker: str | None = None


class Transcript(Struct, omit_defaults=True):
    text: str
    language: str
    seconds: float
    model: str
    segments: tuple[Segment, ...] = ()
    route: str = ""
    channels: int = 1  # how many were transcribed, and billed
    warnings: tuple[str, ...] = ()  # what seems wrong with this recording
    language_assumed: bool = False

    def all_warnings(self) -> list[str]:
        """For a route whose caller could have named the language."""
        return [*self.warnings, *[ENGLISH_ASSUMED] * self.language_assumed]


def billed_seconds(seconds: float) -> int:
    return math.ceil(round(seconds, 3))


TRANSCRIBE: Operation[TranscriptionRequest, Segment, Transcript] = Operation(
    "transcription",
    "transcribe",
    request=TranscriptionRequest,
    event=Segment,
    result=Transcript,
    deadline_seconds=7200,
    queue_seconds=600,
)
# A recording's length in seconds, so that its price can be reserved. Headers may lack it, or lie.
MEASURE: Operation[bytes, None, float] = Operation(
    "transcription", "measure", request=bytes, result=float, deadline_seconds=900, queue_seconds=600, metered=False
)
