"""What the price list lacks about generated pictures."""

import re

from natterjack_contracts.media import SQUARE

GPT_IMAGE = "gpt-image-1"  # what OpenAI's image tool uses unless the request names another
TOKENS_OF_SQUARE = {"low": 272, "medium": 1056, "high": 4160}
_WIDE = ("1792x1024", "1024x1792")
DALL_E_USD = {
    "dall-e-2": {"": "0.02", "512x512": "0.018", "256x256": "0.016"},
    "dall-e-3": {"": "0.04", "hd": "0.08", **dict.fromkeys(_WIDE, "0.08"), **{f"hd {size}": "0.12" for size in _WIDE}},
}


def tokens_of_picture(quality: str, size: str) -> int:
    """For a reply that does not report them."""
    sides = re.fullmatch(r"(\d{1,4})x(\d{1,4})", size)
    pixels = int(sides[1]) * int(sides[2]) if sides else SQUARE
    return TOKENS_OF_SQUARE.get(quality, TOKENS_OF_SQUARE["high"]) * pixels // SQUARE
