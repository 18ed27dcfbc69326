"""The speech worker's job."""

from typing import Any, Literal, TypeAlias

from msgspec import Struct

from natterjack_contracts.jobs import Operation

RATE = 24_000  # every format is mono at this rate, and `pcm` is 16-bit little-endian with no header
SoundFormat: TypeAlias = Literal["mp3", "opus", "aac", "flac", "wav", "pcm"]


class SpeechRequest(Struct, omit_defaults=True):
    text: str
    model: str = ""  # empty means the default
    voice: str = ""  # so does a voice that the engine lacks
    format: SoundFormat = "pcm"
    speed: float = 1
    instructions: str | None = None
    extra: dict[str, Any] | None = None  # parameters that we don't know, for a provider of kind `openai`


class Sound(Struct):
    """The next bytes of the file."""

    data: bytes
    voice: str
    route: str


class Spoken(Struct):
    characters: int


class Voice(Struct):
    id: str
    name: str


SPEAK: Operation[SpeechRequest, Sound, Spoken] = Operation(
    "speech", "speak", request=SpeechRequest, event=Sound, result=Spoken, deadline_seconds=3600, queue_seconds=120
)
# The voices of the model with this name, its default first.
LIST_VOICES: Operation[str, None, list[Voice]] = Operation(
    "speech", "list_voices", request=str, result=list[Voice], deadline_seconds=30, metered=False
)
