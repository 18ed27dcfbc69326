"""List prices, from the data that genai-prices ships. Nothing is fetched."""

import contextlib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from natterjack_contracts.money import MILLION, Nanos, Prices, to_nanos
from natterjack_runtime.pricing.tariffs import FREE, HALF_HOURS, Tariff

_OWN_FIELDS = ("input_mtok", "output_mtok", "cache_read_mtok", "cache_write_mtok")
# Each part's name in the list, and how many of the list's amounts make a million.
_PARTS: dict[str, tuple[str, int | Decimal]] = {
    "cache_write_1h": ("cache_write_1h_mtok", 1),
    "reasoning": ("output_reasoning_mtok", 1),
    **{f"{kind}_input": (f"input_{kind}_mtok", 1) for kind in ("audio", "image", "video")},
    **{f"{kind}_output": (f"output_{kind}_mtok", 1) for kind in ("audio", "image", "video")},
    **{f"cached_{kind}": (f"cache_{kind}_read_mtok", 1) for kind in ("audio", "image", "video")},
    "web_search": ("web_searches_kcount", 1000),
    "file_search": ("storage_searches_kcount", 1000),
    "request": ("requests_kcount", 1000),
    "second": ("audio_hours", Decimal(1_000_000) / 3600),
    "character": ("input_mchars", 1),
}
# In dollars a call. They are OpenAI's, for its models that lack them in the list, and for models that are not in it.
_USUAL_FEES = {"web_search": Decimal("0.01"), "file_search": Decimal("0.0025"), "container": Decimal("0.03")}
# In dollars a million, by model or by provider. The search is Nova's web grounding.
_NOT_IN_THE_LIST = {
    "aws": {"web_search": 30_000},
    "gpt-4o-audio-preview": {"audio_input": 40, "audio_output": 80},
    "gpt-4o-mini-audio-preview": {"audio_input": 10, "audio_output": 20},
}


def usual_fees(eur_per_usd: Decimal) -> dict[str, Nanos]:
    return {part: to_nanos(usd * eur_per_usd) * MILLION for part, usd in _USUAL_FEES.items()}


@lru_cache(maxsize=4096)
def list_price(price_list: str, url: str, model: str, eur_per_usd: Decimal) -> Tariff | None:
    """The first call blocks while the data loads, so make it in a thread. With no `price_list`, the address or the
    model's name decides.
    """
    from genai_prices.data_snapshot import get_snapshot

    ways = [(price_list, None)] if price_list else [(None, url), (None, None)]
    for provider_id, address in ways:
        with contextlib.suppress(LookupError):
            provider, found = get_snapshot().find_provider_model(model, None, provider_id, address)
            fees = usual_fees(eur_per_usd) if provider.id in ("openai", "azure") else {}
            lacking = _NOT_IN_THE_LIST.get(found.id) or _NOT_IN_THE_LIST.get(provider.id, {})
            fees |= {part: to_nanos(usd * eur_per_usd) for part, usd in lacking.items()}
            # The list gives no price both to what is free and to what it does not know, so only the name can tell.
            tariff = FREE if found.id.endswith(":free") else _through_the_day(found, eur_per_usd, fees)
            return tariff and replace(tariff, price_list=provider.id)
    return None


def _through_the_day(model: Any, eur_per_usd: Decimal, fees: dict[str, Nanos]) -> Tariff | None:
    now = datetime.now(UTC)
    conditions = model.prices if isinstance(model.prices, list) else []
    if not any(hasattr(condition.constraint, "start_time") for condition in conditions):
        return _with_services(model, now, eur_per_usd, fees)
    midnight = now.replace(hour=0, minute=0)
    moments = (midnight + timedelta(days=number / HALF_HOURS) for number in range(HALF_HOURS))
    found = [tariff for moment in moments if (tariff := _with_services(model, moment, eur_per_usd, fees))]
    if len(found) < HALF_HOURS:
        return None
    return replace(max(found, key=lambda tariff: tariff.base.output), half_hours=tuple(found))


def _with_services(model: Any, moment: datetime, eur_per_usd: Decimal, fees: dict[str, Nanos]) -> Tariff | None:
    standard = _tariff(model.get_prices(moment), eur_per_usd, fees)
    services = {}
    for variant in model.price_variants or ():
        service = variant.when.get("service_tier") or variant.when.get("speed")
        if service and (tariff := _tariff(model.get_prices(moment, variant.when), eur_per_usd, fees)):
            services[service] = tariff
    return standard and replace(standard, services=services)


def _tariff(listed: Any, eur_per_usd: Decimal, fees: dict[str, Nanos]) -> Tariff | None:
    amounts = {name: amount for name, amount in vars(listed).items() if amount is not None}
    if not amounts.keys() & {"input_mtok", "audio_hours", "input_mchars"}:
        return None

    def in_euros(name: str, input_tokens: int, times: int | Decimal = 1) -> Nanos | None:
        amount: Any = amounts.get(name)
        if amount is not None and not isinstance(amount, Decimal):
            amount = next((tier.price for tier in reversed(amount.tiers) if input_tokens > tier.start), amount.base)
        return None if amount is None else to_nanos(amount * times * eur_per_usd)

    def prices_at(input_tokens: int) -> Prices:
        prompt, output, cached, written = (in_euros(name, input_tokens) for name in _OWN_FIELDS)
        found = {part: in_euros(name, input_tokens, times) for part, (name, times) in _PARTS.items()}
        parts = dict(fees) if output else {}
        parts |= {part: price for part, price in found.items() if price is not None}
        return Prices(prompt or 0, output or 0, cached, written, parts=tuple(parts.items()))

    starts = sorted({tier.start for amount in amounts.values() for tier in getattr(amount, "tiers", ())})
    return Tariff(prices_at(0), tuple((start, prices_at(start + 1)) for start in starts))
