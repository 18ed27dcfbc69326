"""The tasks that are priced by a unit of their own, not by the token."""

import math
from dataclasses import dataclass

from msgspec.structs import replace

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.money import Nanos, Prices

SQUARE = 1024 * 1024


@dataclass(frozen=True)
class MediaTask:
    name: str
    units_per_price: int
    page: str
    stock_names: tuple[str, ...]  # what stock clients ask for; they reach the default model

    def cost(self, prices: Prices, units: int) -> Nanos:
        """Both the gateway's reservation and the worker's bill."""
        return -(-units * prices.unit // self.units_per_price)

    def unconfigured(self) -> Failure:
        advice = f'Add a [providers.NAME] section, and a [models.NAME] section with task = "{self.name}"'
        return Failure(Code.UNAVAILABLE, f"No {self.name} model is configured. {advice}: see {self.page}.")


def for_picture(prices: Prices, quality: object, size: tuple[int, int] | None) -> Prices:
    """With the price of such a picture as the `unit`."""
    table = dict(prices.pictures)
    if "high square" in table:  # its tokens grow with its area
        pixels = math.prod(size) if size else SQUARE * 3 // 2
        return replace(
            prices, unit=table.get(f"{quality} square", table["high square"]) * max(pixels, SQUARE) // SQUARE
        )
    shape = f"{size[0]}x{size[1]}" if size else ""
    keys = (f"{quality} {shape}", str(quality), shape)
    return replace(prices, unit=next((table[key] for key in keys if key in table), prices.unit))


TRANSCRIPTION = MediaTask(
    "transcription",
    60,  # seconds
    "docs/audio.md",
    (
        *("whisper-1", "gpt-transcribe", "gpt-4o-transcribe", "gpt-4o-mini-transcribe"),
        *("whisper", "whisper-large-v3", "whisper-large-v3-turbo"),
    ),
)
SPEECH = MediaTask(
    "speech",
    1000,  # characters
    "docs/audio.md",
    ("tts-1", "tts-1-hd", "gpt-4o-mini-tts", "gemini-2.5-flash-preview-tts", "gemini-2.5-pro-preview-tts"),
)
IMAGE = MediaTask(
    "image",
    1,
    "docs/images.md",
    ("dall-e-2", "dall-e-3", "gpt-image-1", "gpt-image-1-mini", "gpt-image-1.5", "gpt-image-2"),
)
