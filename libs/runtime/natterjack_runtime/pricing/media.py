"""The price of a picture, a minute of audio or a thousand characters, also where the provider bills by the token."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from natterjack_contracts.media import IMAGE, SPEECH, TRANSCRIPTION, MediaTask
from natterjack_contracts.money import Nanos, Prices, to_nanos
from natterjack_contracts.usage import Usage
from natterjack_runtime.pricing.costs import MOST, cost_of_line, stated_cost
from natterjack_runtime.pricing.pictures import DALL_E_USD, TOKENS_OF_SQUARE
from natterjack_runtime.pricing.reports import media_line
from natterjack_runtime.pricing.routes import price_list_of, tariff_of, unpriced
from natterjack_runtime.pricing.tariffs import Tariff
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings

# The tokens of one priced unit, for a reservation and for a reply that reports none.
_USUAL_TOKENS = {
    TRANSCRIPTION.name: {"audio_input": 600, "output": 240},
    SPEECH.name: {"input": 250, "audio_output": 1400},
    IMAGE.name: {"image_output": 1290},
}
_HEADROOM = {TRANSCRIPTION.name: 2, SPEECH.name: 2, IMAGE.name: 1.25}
_LISTED_UNITS = {TRANSCRIPTION.name: "second", SPEECH.name: "character"}
_OUTPUTS = {TRANSCRIPTION.name: "output", SPEECH.name: "audio_output", IMAGE.name: "image_output"}
_GPT_IMAGE_2_FACTOR = 1.7  # it makes this many times the tokens of its forerunners


@dataclass(frozen=True)
class MediaTariff:
    task: MediaTask
    tariff: Tariff
    usual: Prices | None  # by the unit; None when nobody knows them
    most: Prices | None  # what a reservation reckons with
    by_token: bool = False

    @classmethod
    def of(
        cls, task: MediaTask, model: ModelSettings, route: str, provider: ProviderSettings, eur_per_usd: Decimal
    ) -> "MediaTariff":
        # Self-hosted speech and transcription servers answer to OpenAI's model names, but don't charge its prices.
        price_list = None if provider.is_self_hosted and task is not IMAGE else price_list_of(provider)
        name = (model.list_model(route) or route).rpartition("/")[2]
        nothing = unpriced(model, provider, None, eur_per_usd)
        if name in DALL_E_USD and not model.prices and not provider.self_hosted:
            table = {key: to_nanos(Decimal(usd) * eur_per_usd) for key, usd in DALL_E_USD[name].items()}
            prices = Prices(unit=table.pop(""), pictures=tuple(table.items()))
            return cls(task, nothing, prices, prices)
        if (tariff := tariff_of(model, route, provider, price_list, eur_per_usd)) is None:
            free = Prices() if provider.self_hosted or provider.kind in ("local", "sdapi") else None
            return cls(task, nothing, free, free)
        base = tariff.base
        if listed := base.of_parts({_LISTED_UNITS.get(task.name, ""): task.units_per_price}):
            base = Prices(unit=listed)
        if base.unit or base.pictures or not (base.input or base.output):
            return cls(task, tariff, base, base)
        usual, most = (_by_the_unit(task, base, name, factor) for factor in (1, _HEADROOM[task.name]))
        return cls(task, tariff, usual, most, by_token=True)

    def bill(
        self, units: int, unanswered: int, reports: list[dict[str, Any]], fit: Callable[[Prices], Prices]
    ) -> tuple[Usage, Nanos]:
        """`unanswered` are those of the `units` that no reply tells of, as the caller left."""
        prices = fit(self.usual or Prices())
        usage, costs = Usage(units=units), []
        for report in reports:
            if line := media_line(report, _OUTPUTS[self.task.name]):
                usage.input_tokens += line.usage.input_tokens
                usage.output_tokens += line.usage.output_tokens
            if (stated := stated_cost(self.tariff, report)) is not None:
                costs.append(stated)
            elif line and self.by_token:
                costs.append(cost_of_line(self.tariff, line))
        guessed = unanswered if costs else units
        usage.estimated = bool(guessed and (costs or self.by_token))
        return usage, min(sum(costs) + self.task.cost(prices, guessed), MOST)


def _by_the_unit(task: MediaTask, prices: Prices, model: str, factor: float) -> Prices:
    if task is not IMAGE or "gemini" in model:
        return replace(prices, unit=round(prices.of_parts(_USUAL_TOKENS[task.name]) * factor))
    factor *= _GPT_IMAGE_2_FACTOR if "gpt-image-2" in model else 1
    table = {
        f"{quality} square": round(prices.of_parts({"image_output": tokens}) * factor)
        for quality, tokens in TOKENS_OF_SQUARE.items()
    }
    return replace(prices, unit=table["high square"] * 3 // 2, pictures=tuple(table.items()))
