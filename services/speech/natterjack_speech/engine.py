from collections.abc import Iterable
from typing import NamedTuple, Protocol

from natterjack_contracts.speech import SpeechRequest, Voice


class Said(NamedTuple):
    samples: bytes  # 16-bit mono, at the contract's rate
    voice: str  # the one used


class Engine(Protocol):
    def passages(self, text: str) -> list[str]: ...

    async def voices(self) -> list[Voice]:
        """The default comes first."""

    async def say(self, passage: str, voice: str, request: SpeechRequest) -> Said:
        """In the default voice when it lacks this one."""


def default_first(default: str, voices: Iterable[Voice | str]) -> list[Voice]:
    named = [Voice(voice, voice) if isinstance(voice, str) else voice for voice in (default, *voices)]
    return list({voice.id: voice for voice in named}.values())
