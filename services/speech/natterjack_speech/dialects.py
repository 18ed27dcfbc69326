"""How servers that have OpenAI's /audio/speech differ, by preset."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    formats: tuple[str, ...] = ("wav", "mp3", "pcm")  # asked for in this order: WAV is lossless and states its rate
    voice_field: str = "voice"
    usual_voice: str = "alloy"
    voices: tuple[str, ...] = ()  # of a server that has no list of them
    voices_path: str = "/audio/voices"
    takes_manner: bool = True  # `speed` and `instructions`


_OPENAI = Dialect(
    voices=(
        *("alloy", "ash", "ballad", "cedar", "coral", "echo", "fable"),
        *("marin", "nova", "onyx", "sage", "shimmer", "verse"),
    )
)
DIALECTS: dict[str | None, Dialect] = {
    "openai": _OPENAI,
    "azure": _OPENAI,
    "mistral": Dialect(
        voice_field="voice_id", usual_voice="en_paul_neutral", voices_path="/audio/voices?limit=100", takes_manner=False
    ),
    "openrouter": Dialect(formats=("mp3", "pcm")),
}
