"""A route's prices under every condition: the prompt's length, the service tier and the time of day."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal

from natterjack_contracts.catalog import USUAL_SERVICES
from natterjack_contracts.money import PRICED_LIKE, Nanos, Prices

HALF_HOURS = 48


@dataclass(frozen=True)
class Tariff:
    base: Prices
    tiers: tuple[tuple[int, Prices], ...] = ()  # a prompt of more tokens than this has these prices, rising
    services: Mapping[str, "Tariff"] = field(default_factory=dict)  # by service tier, such as flex or priority
    half_hours: tuple["Tariff", ...] = ()  # from midnight UTC, for off-peak prices; `base` is then the highest
    price_list: str = ""  # where to look up another model that answers in this one's place
    eur_per_usd: Decimal = Decimal(1)
    use_stated_cost: bool = False

    def at(self, input_tokens: int, service: str = "") -> Prices:
        if self.half_hours:
            return self.half_hours[int(time.time() % 86_400 * HALF_HOURS / 86_400)].at(input_tokens, service)
        if service in self.services:
            return self.services[service].at(input_tokens)
        prices = next((prices for start, prices in reversed(self.tiers) if input_tokens > start), self.base)
        percent = dict(USUAL_SERVICES).get(service) if service else None
        return scaled(prices, percent / 100, percent / 100) if percent else prices


FREE = Tariff(Prices())


def scaled(prices: Prices, input_factor: float, output_factor: float) -> Prices:
    """Fees for tool calls and requests stay as they are."""

    def times(part: str, price: Nanos) -> Nanos:
        while part in PRICED_LIKE:
            part = PRICED_LIKE[part]
        return round(price * {"input": input_factor, "output": output_factor}.get(part, 1))

    return Prices(
        times("input", prices.input),
        times("output", prices.output),
        prices.cached_input and times("input", prices.cached_input),
        prices.cache_write and times("input", prices.cache_write),
        prices.unit,
        tuple((part, times(part, price)) for part, price in prices.parts),
    )


def raised(tariff: Tariff, factor: float) -> Tariff:
    return replace(
        tariff,
        base=scaled(tariff.base, factor, factor),
        tiers=tuple((start, scaled(prices, factor, factor)) for start, prices in tariff.tiers),
        services={name: raised(service, factor) for name, service in tariff.services.items()},
        half_hours=tuple(raised(half_hour, factor) for half_hour in tariff.half_hours),
    )


def dearest(tariffs: Iterable[Tariff]) -> Prices:
    """Of the standard service."""
    return highest([prices for tariff in tariffs for prices in (tariff.base, *(prices for _, prices in tariff.tiers))])


def highest(every: list[Prices]) -> Prices:
    if len(set(every)) == 1:
        return every[0]

    def most(part: str) -> Nanos:
        return max(prices.of_million(part) for prices in every)

    parts = sorted({part for prices in every for part, _ in prices.parts})
    named = tuple((part, most(part)) for part in parts)
    return Prices(most("input"), most("output"), most("cached_input"), most("cache_write"), parts=named)


def dearest_unit(every: list[Prices]) -> Prices:
    if len(set(every)) == 1:
        return every[0]
    unit = max(price for prices in every for price in (prices.unit, *dict(prices.pictures).values()))
    return Prices(max(prices.input for prices in every), unit=unit)


def short_prompt_prices(tariffs: list[Tariff]) -> tuple[int, Prices] | None:
    starts = [tariff.tiers[0][0] for tariff in tariffs if tariff.tiers]
    return (min(starts), highest([tariff.base for tariff in tariffs])) if starts else None


def service_percents(tariffs: list[Tariff]) -> tuple[tuple[str, int], ...]:
    """The most by which each service tier raises a token's price."""
    percents = {}
    for service in dict.fromkeys([*dict(USUAL_SERVICES), *(name for tariff in tariffs for name in tariff.services)]):
        pairs = [(tariff.at(0, service), tariff.at(0)) for tariff in tariffs]
        rises = [(dear.input, usual.input) for dear, usual in pairs] + [(d.output, u.output) for d, u in pairs]
        percents[service] = max((-(-100 * dear // usual) for dear, usual in rises if usual), default=0)
    return tuple(pair for pair in percents.items() if pair[1] > 100) or USUAL_SERVICES
