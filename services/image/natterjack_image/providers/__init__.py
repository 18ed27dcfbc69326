"""One module for each protocol."""

from natterjack_image.providers.base import Painter
from natterjack_image.providers.fal import FalPainter
from natterjack_image.providers.gemini import GeminiPainter
from natterjack_image.providers.openai import OpenAiPainter
from natterjack_image.providers.sdapi import SdApiPainter

KINDS: dict[str, type[Painter]] = {
    "openai": OpenAiPainter,
    "gemini": GeminiPainter,
    "fal": FalPainter,
    "sdapi": SdApiPainter,
}
