"""The speech worker's job."""

from typing import Literal, TypeAlias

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


class Sound(Struct):
    """The next bytes of the file."""

    data: bytes
    voice: str
    route: str


class Spoken(Struct):
    characters: int


SPEAK: Operation[SpeechRequest, Sound, Spoken] = Operation(
    "speech", "speak", request=SpeechRequest, event=Sound, result=Spoken, deadline_seconds=3600, queue_seconds=120
)
