"""Which prices a route has: those in the settings, else the list's, else none."""

import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from msgspec import structs

from natterjack_contracts.money import Prices
from natterjack_runtime.pricing.price_list import list_price, usual_fees
from natterjack_runtime.pricing.tariffs import FREE, Tariff, raised, scaled
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings
from natterjack_runtime.settings.presets import SELF_HOSTED_PRESETS

_UNLISTED = (*SELF_HOSTED_PRESETS, "ollama", "local", "sdapi", "fal")
# Vertex AI charges a tenth more for these outside its global location: Claude from 4.5 on, and Gemini from 3 on.
_DEARER_IN_A_REGION = re.compile(r"claude-[a-z]+-(4-[5-9](?!\d)|[5-9])|gemini-[3-9]")


class PriceNote(NamedTuple):
    model: str
    text: str
    fix: str
    is_warning: bool = True


def price_list_of(provider: ProviderSettings) -> str | None:
    """Its name in genai-prices; "" asks to find it by address or model name."""
    name = provider.preset or provider.kind
    return (
        None
        if name in _UNLISTED
        else ""
        if name == "huggingface" or (name == "openai" and not provider.preset)
        else name
    )


def tariff_of(
    model: ModelSettings, route: str, provider: ProviderSettings, price_list: str | None, eur_per_usd: Decimal
) -> Tariff | None:
    """None when nobody knows the price. It may block while the list loads."""
    own, listed = model.prices, None
    if priced_as := model.list_model(route):
        named_list, _, name = priced_as.partition("/")
        ways = [(price_list or "", priced_as), (named_list, name), ("", priced_as)]
        if not (listed := next(filter(None, (list_price(where, "", n, eur_per_usd) for where, n in ways)), None)):
            raise StartError(f"Wrong setting priced_as for the route '{route}': '{priced_as}' has no list price.")
        listed = replace(listed, price_list="")
    elif price_list is not None and not (provider.is_self_hosted if own else provider.self_hosted):
        listed = list_price(price_list, provider.base_url or "", route.partition("/")[2], eur_per_usd)
    if listed and provider.kind in ("bedrock", "vertex"):
        listed = _in_the_cloud(listed, provider, priced_as or route)
    tariff = _in_proportion(own, listed, eur_per_usd) if own else listed
    return tariff and replace(tariff, eur_per_usd=eur_per_usd, use_stated_cost=model.use_stated_cost)


def unpriced(model: ModelSettings, provider: ProviderSettings, price_list: str | None, eur_per_usd: Decimal) -> Tariff:
    """For a route with no known price. Its reply may yet state the cost, or name a model that is in the list."""
    looks_in = "" if provider.is_self_hosted else price_list or ""
    return replace(FREE, price_list=looks_in, eur_per_usd=eur_per_usd, use_stated_cost=model.use_stated_cost)


def price_notes(settings: Settings) -> Iterator[PriceNote]:
    """What an operator should know about the prices of the configured chat and embedding models."""
    fix = "Set input_price and output_price, or priced_as"
    for name, model in settings.models_for("chat", "embedding").items():
        if model.task == "chat" and (model.input_price is None) != (model.output_price is None):
            missing = "input" if model.input_price is None else "output"
            yield PriceNote(name, f"With no {missing}_price, its {missing} is free.", f"Set {missing}_price.")
        for route in [] if model.prices else model.routes:
            provider = settings.providers[route.partition("/")[0]]
            if tariff_of(model, route, provider, price_list_of(provider), settings.chat.eur_per_usd):
                continue
            if provider.is_self_hosted:
                text = f"{route} is self-hosted and has no price, so it is free and no budget limits it."
                yield PriceNote(name, text, f"{fix}, to charge for it.", is_warning=False)
            else:
                text = f"{route} has no known price, so a caller with a budget gets 403."
                yield PriceNote(name, text, f"{fix}; or self_hosted = true on its provider, if it costs nothing.")


def _in_the_cloud(listed: Tariff, provider: ProviderSettings, model: str) -> Tariff:
    """The price depends on where the model runs, which the name in a reply does not tell."""
    if provider.kind == "bedrock":
        return replace(listed, price_list="")
    if provider.location not in (None, "global") and _DEARER_IN_A_REGION.search(model):
        return replace(raised(listed, 1.1), price_list="")
    return listed


def _in_proportion(own: Prices, listed: Tariff | None, eur_per_usd: Decimal) -> Tariff:
    """What the settings can't price, such as audio or a service tier, keeps its proportion in the list."""
    if not (own.input or own.output):
        return Tariff(own)
    # Anthropic charges 1.25 times the input price for a write that lasts five minutes, and twice for an hour.
    hour = 2 * own.input if own.cache_write is None else own.cache_write * 8 // 5
    if listed is None or not (listed.base.input and listed.base.output):
        return Tariff(
            structs.replace(own, parts=(*own.parts, *usual_fees(eur_per_usd).items(), ("cache_write_1h", hour)))
        )
    usual = listed.base
    parts = dict(scaled(usual, own.input / usual.input, own.output / usual.output).parts) | {"cache_write_1h": hour}
    base = structs.replace(own, parts=(*own.parts, *parts.items()))
    services = {
        name: Tariff(scaled(base, tariff.base.input / usual.input, tariff.base.output / usual.output))
        for name, tariff in listed.services.items()
    }
    return Tariff(base, services=services)
