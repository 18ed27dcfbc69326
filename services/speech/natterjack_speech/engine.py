from typing import NamedTuple, Protocol

from natterjack_contracts.speech import SpeechRequest


class Said(NamedTuple):
    samples: bytes  # 16-bit mono, at the contract's rate
    voice: str  # the one used


class Engine(Protocol):
    def passages(self, text: str) -> list[str]: ...

    async def say(self, passage: str, voice: str, request: SpeechRequest) -> Said:
        """In the default voice when it lacks this one."""
