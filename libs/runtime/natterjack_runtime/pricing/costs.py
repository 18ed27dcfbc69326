"""What one reply cost."""

from decimal import Decimal

from natterjack_contracts.money import MILLION, Nanos, to_nanos
from natterjack_contracts.usage import Usage
from natterjack_runtime.pricing.price_list import list_price
from natterjack_runtime.pricing.reports import Body, Line, lines_of, stated_usd
from natterjack_runtime.pricing.tariffs import Tariff

MOST = MILLION * 10**9  # a provider's nonsense must not overflow a column


def cost_of_reply(tariff: Tariff, usage: Usage, protocol: str = "", body: Body | None = None) -> tuple[Usage, Nanos]:
    """Also gives the tokens that were billed, which may be more than the reply's own totals."""
    lines = lines_of(protocol, body, usage) if body else [Line(usage)]
    stated = stated_cost(tariff, body) if body else None
    cost = sum(cost_of_line(tariff, line) for line in lines) if stated is None else stated
    if len(own := [line.usage for line in lines if not line.price_list]) == 1:
        return own[0], min(cost, MOST)
    names = ("input_tokens", "output_tokens", "cached_tokens", "cache_write_tokens")
    read, made, cached, written = (sum(getattr(used, name) for used in own) for name in names)
    return Usage(read, made, cached, written, usage.reasoning_tokens, estimated=usage.estimated), min(cost, MOST)


def stated_cost(tariff: Tariff, body: Body) -> Nanos | None:
    if not tariff.use_stated_cost or (usd := stated_usd(body)) is None:
        return None
    return to_nanos(min(usd * tariff.eur_per_usd, Decimal(MILLION)))


def cost_of_line(tariff: Tariff, line: Line) -> Nanos:
    price_list = (line.price_list if tariff.base.output else "") or tariff.price_list
    if price_list and line.model and (answering := list_price(price_list, "", line.model, tariff.eur_per_usd)):
        tariff = answering
    prices, parts = tariff.at(line.usage.input_tokens, line.service), line.parts()
    if parts.get("second") and prices.of_million("second"):  # Mistral reports audio both ways, and bills its length
        parts.pop("audio_input", None)
    return prices.of_parts(parts) * line.percent // 100
