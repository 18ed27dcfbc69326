"""Calls Piper. This runs in a child process."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.media.sound import SAMPLE_BYTES
from natterjack_speech.encoding import converted

PAUSE_SECONDS = 0.15
# Piper reads [[...]] as phonemes, and eSpeak takes control characters as commands or as the text's end.
_MARKUP = re.compile(r"[\x00-\x1f\x7f]|(?<=\[)(?=\[)")


def synthesize(file: str, speaker: int | None, text: str, speed: float) -> Iterator[bytes]:
    from piper import SynthesisConfig

    voice = _load(file)
    chunks = voice.synthesize(_MARKUP.sub(" ", text), SynthesisConfig(speaker_id=speaker))
    pause = bytes(int(voice.config.sample_rate * PAUSE_SECONDS) * SAMPLE_BYTES)
    samples = b"".join(chunk.audio_int16_bytes + pause for chunk in chunks)
    yield converted(samples or pause, voice.config.sample_rate, speed)


@lru_cache(maxsize=4)
def _load(file: str) -> Any:
    from piper import PiperVoice

    try:
        return PiperVoice.load(file)
    except Exception as error:
        raise Failure(Code.UNAVAILABLE, f"The local voice can't be loaded: {type(error).__name__}.") from None
