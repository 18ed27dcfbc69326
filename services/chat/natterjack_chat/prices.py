"""List prices, from the data that genai-prices ships. Nothing is fetched."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from natterjack_contracts.money import Nanos, Prices, to_nanos

_NAMES = ("input_mtok", "output_mtok", "cache_read_mtok", "cache_write_mtok")


@dataclass(frozen=True)
class Tariff:
    base: Prices
    tiers: tuple[tuple[int, Prices], ...] = ()  # a prompt of more tokens than this has these prices, rising

    def at(self, input_tokens: int) -> Prices:
        return next((prices for start, prices in reversed(self.tiers) if input_tokens > start), self.base)


FREE = Tariff(Prices())


def dearest(tariffs: Iterable[Tariff]) -> Prices:
    every = [prices for tariff in tariffs for prices in (tariff.base, *(prices for _, prices in tariff.tiers))]
    if len(set(every)) == 1:
        return every[0]
    return Prices(
        input=max(prices.input for prices in every),
        output=max(prices.output for prices in every),
        cached_input=max(prices.input if prices.cached_input is None else prices.cached_input for prices in every),
        cache_write=max(prices.input if prices.cache_write is None else prices.cache_write for prices in every),
    )


def list_price(price_list: str, url: str, model: str, eur_per_usd: Decimal) -> Tariff | None:
    """It blocks while the data loads, so call it in a thread. With no `price_list`, the address or name decides."""
    from genai_prices.data_snapshot import get_snapshot

    ways = [(price_list, None)] if price_list else [(None, url), (None, None)]
    for provider_id, address in ways:
        with contextlib.suppress(LookupError):
            _, found = get_snapshot().find_provider_model(model, None, provider_id, address)
            today = datetime.now(UTC)
            # An off-peak discount is left out, as the price stands until the worker restarts.
            tariffs = [_tariff(found.get_prices(today.replace(hour=hour)), eur_per_usd) for hour in range(0, 24, 2)]
            return max(filter(None, tariffs), key=lambda tariff: tariff.base.output, default=None)
    return None


def _tariff(listed: Any, eur_per_usd: Decimal) -> Tariff | None:
    amounts = [getattr(listed, name, None) for name in _NAMES]
    if amounts[0] is None:
        return None

    def in_euros(amount: Any, input_tokens: int) -> Nanos | None:
        if amount is not None and not isinstance(amount, Decimal):
            amount = next((tier.price for tier in reversed(amount.tiers) if input_tokens > tier.start), amount.base)
        return None if amount is None else to_nanos(amount * eur_per_usd)

    def prices_at(input_tokens: int) -> Prices:
        prompt, output, cached, written = (in_euros(amount, input_tokens) for amount in amounts)
        return Prices(prompt or 0, output or 0, cached, written)

    starts = sorted({tier.start for amount in amounts for tier in getattr(amount, "tiers", ())})
    return Tariff(prices_at(0), tuple((start, prices_at(start + 1)) for start in starts))
