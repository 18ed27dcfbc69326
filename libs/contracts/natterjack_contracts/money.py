"""Money is a whole number of billionths of a euro, never a float."""

from collections.abc import Mapping
from decimal import ROUND_HALF_UP, Decimal
from typing import TypeAlias

from msgspec import Struct

Nanos: TypeAlias = int

MAX_EUR = Decimal(1_000_000_000)  # keeps sums inside a 64-bit column
MILLION = 1_000_000

# A part of a bill that has no price of its own costs what this other part does. Any other such part is free.
PRICED_LIKE = {
    **dict.fromkeys(("cached_input", "cache_write", "audio_input", "image_input", "video_input"), "input"),
    **dict.fromkeys(("cached_audio", "cached_image", "cached_video"), "cached_input"),
    **dict.fromkeys(("reasoning", "audio_output", "image_output", "video_output"), "output"),
    "cache_write_1h": "cache_write",
}
_OWN_FIELDS = ("input", "output", "cached_input", "cache_write")


def to_nanos(eur: Decimal) -> Nanos:
    if not eur.is_finite() or not 0 <= eur <= MAX_EUR:
        raise ValueError(f"an amount must be between 0 and {MAX_EUR} EUR")
    return int(eur.scaleb(9).to_integral_value(ROUND_HALF_UP))


def to_eur(nanos: Nanos) -> Decimal:
    return Decimal(f"{Decimal(nanos).scaleb(-9).normalize():f}")


class Prices(Struct, frozen=True, omit_defaults=True):
    """Token prices are for a million tokens; `unit` is for one image, minute of audio or thousand characters."""

    input: Nanos = 0
    output: Nanos = 0
    cached_input: Nanos | None = None
    cache_write: Nanos | None = None
    unit: Nanos = 0
    parts: tuple[tuple[str, Nanos], ...] = ()  # for a million of anything else, such as audio_input or web_search
    pictures: tuple[tuple[str, Nanos], ...] = ()  # in place of `unit`, by quality, by size, or by both

    def of_million(self, part: str) -> Nanos:
        price: Nanos | None = getattr(self, part) if part in _OWN_FIELDS else dict(self.parts).get(part)
        if price is None:
            return self.of_million(PRICED_LIKE[part]) if part in PRICED_LIKE else 0
        return price

    def of_parts(self, counts: Mapping[str, int]) -> Nanos:
        """No token may be counted in two parts."""
        return (sum(count * self.of_million(part) for part, count in counts.items() if count) + MILLION // 2) // MILLION

    def of_tokens(self, input_tokens: int, output_tokens: int, cached: int = 0, cache_written: int = 0) -> Nanos:
        """`input_tokens` includes those read from and written to the provider's cache."""
        fresh = max(input_tokens - cached - cache_written, 0)
        return self.of_parts(dict(zip(_OWN_FIELDS, (fresh, output_tokens, cached, cache_written), strict=True)))

    @property
    def dearest_input(self) -> Nanos:
        return max(self.input, self.cached_input or 0, self.cache_write or 0)
