"""The models that this worker serves, and the routes behind each."""

from dataclasses import dataclass

import aiohttp

from natterjack_chat.providers import KINDS
from natterjack_chat.providers.base import Provider
from natterjack_chat.providers.local import STARTER, starter_weights
from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.money import Prices
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings


@dataclass(frozen=True)
class Route:
    name: str
    provider: Provider
    model: str
    prices: Prices


@dataclass(frozen=True)
class Model:
    info: ModelInfo
    routes: list[Route]


class Catalog:
    def __init__(self, settings: Settings, session: aiohttp.ClientSession) -> None:
        providers, models = dict(settings.providers), settings.models_for("chat")
        if not providers and starter_weights():
            providers["local"] = ProviderSettings(kind="local")
            models[STARTER] = ModelSettings(routes=[f"local/{STARTER}"], max_output_tokens=1024)
        self.providers = {
            name: KINDS[provider.kind](name, provider, session)
            for name, provider in providers.items()
            if provider.kind in KINDS
        }
        self.models = {name: self._build(name, model) for name, model in models.items()}

    def find(self, name: str) -> Model:
        if name not in self.models:
            raise Failure(Code.MODEL_NOT_FOUND, f"The model '{name}' does not exist.", param="model")
        return self.models[name]

    def _build(self, name: str, settings: ModelSettings) -> Model:
        prices = settings.prices or Prices()
        routes = []
        for route in settings.routes:
            provider_name, _, model = route.partition("/")
            if (provider := self.providers.get(provider_name)) is None:
                raise StartError(f"Wrong setting models.{name}.routes: provider '{provider_name}' can't chat.")
            provider.check(model, f"models.{name}.routes")
            routes.append(Route(route, provider, model, prices))
        info = ModelInfo(
            name,
            settings.task,
            providers=tuple(dict.fromkeys(route.provider.name for route in routes)),
            prices=prices,
            context_tokens=settings.context_tokens,
            max_output_tokens=settings.max_output_tokens,
            accepts=tuple(routes[0].provider.accepts if settings.accepts is None else settings.accepts),
            aliases=tuple(settings.aliases),
            starter=routes[0].model == STARTER,
        )
        return Model(info, routes)
