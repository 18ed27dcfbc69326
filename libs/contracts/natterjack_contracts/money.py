"""Money is a whole number of billionths of a euro, never a float."""

from decimal import ROUND_HALF_UP, Decimal
from typing import TypeAlias

from msgspec import Struct

Nanos: TypeAlias = int

MAX_EUR = Decimal(1_000_000_000)  # keeps sums inside a 64-bit column
MILLION = 1_000_000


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

    def of_tokens(self, input_tokens: int, output_tokens: int, cached: int = 0, cache_written: int = 0) -> Nanos:
        """`input_tokens` includes those read from and written to the provider's cache."""
        millionths = (
            max(input_tokens - cached - cache_written, 0) * self.input
            + cached * (self.input if self.cached_input is None else self.cached_input)
            + cache_written * (self.input if self.cache_write is None else self.cache_write)
            + output_tokens * self.output
        )
        return (millionths + MILLION // 2) // MILLION

    @property
    def dearest_input(self) -> Nanos:
        return max(self.input, self.cached_input or 0, self.cache_write or 0)
