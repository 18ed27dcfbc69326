"""The models that this worker serves, and the routes behind each."""

import asyncio
import dataclasses
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, repeat

from msgspec.structs import replace

from natterjack_chat.attachment_sizes import most_picture_tokens
from natterjack_chat.defaults import configured_for_chat, providers_from_variables
from natterjack_chat.engines import minilm, word_vectors
from natterjack_chat.providers import KINDS
from natterjack_chat.providers.base import Listed, Provider
from natterjack_chat.providers.http import Network
from natterjack_chat.providers.local import STARTER, LocalProvider, starter_weights
from natterjack_chat.route_options import costly_defaults
from natterjack_contracts.catalog import ModelInfo, Offer, WantedModel, sketch_of
from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.original import MESSAGES, RESPONSES, Original
from natterjack_contracts.retrieval import STARTER_EMBEDDER
from natterjack_runtime.pricing.routes import tariff_of, unpriced
from natterjack_runtime.pricing.tariffs import Tariff, dearest, service_percents, short_prompt_prices
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings
from natterjack_runtime.settings.presets import SELF_HOSTED_PRESETS
from natterjack_runtime.settings.routes import RouteSettings

TASKS = ("chat", "embedding", "rerank")
MAX_LISTED = 2000  # of all providers together, as the announcement is one NATS message
_DATE = re.compile(r"-\d{8}$")  # Anthropic lists a model only under its dated name


@dataclass(frozen=True, eq=False)
class Route:
    name: str
    provider: Provider
    model: str
    tariff: Tariff
    weight: int = 0
    serves: str = ""  # the model's name for clients
    max_output_tokens: int | None = None
    list_model: str | None = None  # what the settings say that `model` is, when that is a deployment's own name
    settings: RouteSettings = field(default_factory=RouteSettings)
    sticky: bool = False
    context_tokens: int | None = None  # as its provider lists it
    is_clients_choice: bool = False  # its model was filled in from a pattern, so it may not exist

    @property
    def priced_as(self) -> str:
        return self.list_model or self.model

    def span_attributes(self, operation: str) -> dict[str, str]:
        return {
            "gen_ai.operation.name": operation,
            "gen_ai.provider.name": self.provider.name,
            "gen_ai.request.model": self.model,
        }


@dataclass(frozen=True)
class Model:
    info: ModelInfo
    routes: list[Route]


class Catalog:
    def __init__(
        self, settings: Settings, network: Network, earlier: "Catalog | None" = None, file: Settings | None = None
    ) -> None:
        """It takes over the `earlier` one's unchanged providers. `file` is `settings` without the stored entries."""
        self._settings = settings
        is_configured = bool(configured_for_chat(file or settings))
        usual = {} if is_configured else providers_from_variables(settings, os.environ)
        providers = settings.providers | {name: p for name, p in usual.items() if name not in settings.providers}
        before = earlier.providers if earlier else {}
        self.providers: dict[str, Provider] = {
            name: before[name] if name in before and before[name].settings == p else KINDS[p.kind](name, p, network)
            for name, p in providers.items()
            if p.kind in KINDS
        }
        self._built_in: Provider = (
            earlier._built_in if earlier else LocalProvider("local", ProviderSettings(kind="local"), network)
        )
        # A provider at the same address serves its last list until it has sent a new one.
        self._lists: dict[str, list[Listed]] = {
            name: listed
            for name, listed in (earlier._lists.items() if earlier else ())
            if (p := providers.get(name))
            and p.discover
            and (p.kind, p.base_url) == (before[name].settings.kind, before[name].settings.base_url)
        }
        has_real_model = is_configured or usual or settings.models_for("chat")
        self._has_starter = not has_real_model and starter_weights() is not None
        self._configured: dict[str, Model] = {}
        self._listed: dict[str, dict[str, Model]] = {name: {} for name in self.providers}
        self._entries: dict[str, dict[str, Listed]] = {}  # by provider and model name
        self._changing = asyncio.Lock()
        self._matched: dict[WantedModel, Model] = {}
        self.models: dict[str, Model] = {}
        self.patterns: list[ModelInfo] = []

    async def load(self) -> None:
        await self._build_configured(self._settings.models_for(*TASKS))
        for name, pattern in self._settings.patterns_for(*TASKS).items():
            self.patterns.append(sketch_of((await self._build_routed(name, pattern)).info, pattern.match))
        built_in = {}
        if self._has_starter:
            built_in[STARTER] = ModelSettings(routes=[f"local/{STARTER}"], max_output_tokens=1024)
        if word_vectors.is_installed() and not self._settings.models_for("embedding"):
            built_in[word_vectors.NAME] = ModelSettings(routes=[f"local/{word_vectors.NAME}"], task="embedding")
        for name, model in built_in.items():
            if name not in self._settings.models:
                self._configured[name] = await self._build(name, model, [self._built_in])
        if minilm.is_installed() and STARTER_EMBEDDER not in self._settings.models:
            # A vector store that began with it needs it, whatever has been configured since.
            settings = ModelSettings(routes=[f"local/{STARTER_EMBEDDER}"], task="embedding")
            found = await self._build(STARTER_EMBEDDER, settings, [self._built_in])
            self._configured[STARTER_EMBEDDER] = Model(replace(found.info, unlisted=True), found.routes)
        self.models = dict(self._configured)
        for name, listed in list(self._lists.items()):
            await self.set_listed(self.providers[name], listed)

    async def aclose(self) -> None:
        for provider in (self._built_in, *self.providers.values()):
            await provider.close()

    def find(self, name: str) -> Model:
        if name not in self.models:
            raise Failure(Code.MODEL_NOT_FOUND, f"The model '{name}' does not exist.", param="model")
        return self.models[name]

    async def resolve(self, task: str, name: str) -> Model:
        """By its name, or else by a pattern."""
        named = self.models.get(name)
        if named and named.info.task == task:
            return named
        return await self._by_pattern(WantedModel(task, name)) or self.find(name)

    async def chat_routes(self, name: str) -> list[Route]:
        """Empty for a model that only a user's own account has."""
        model = self.models.get(name) or await self._by_pattern(WantedModel("chat", name))
        return model.routes if model else []

    async def describe(self, _: object, wanted: WantedModel) -> ModelInfo:
        return replace((await self.resolve(wanted.task, wanted.name)).info, is_sketch=False)

    @property
    def infos(self) -> list[ModelInfo]:
        return [*(model.info for model in self.models.values()), *self.patterns]

    async def _by_pattern(self, wanted: WantedModel) -> Model | None:
        if not (model := self._matched.get(wanted)):
            if not (settings := self._settings.model_matching(wanted.task, wanted.name)):
                return None
            model = await self._build_routed(wanted.name, settings, is_listed=True)
            fixed = {route for each in self._settings.models.values() for route in each.routes}
            model.routes[:] = [
                dataclasses.replace(route, is_clients_choice=route.name not in fixed) for route in model.routes
            ]
            if len(self._matched) >= MAX_LISTED:
                self._matched.clear()
            self._matched[wanted] = model
        return model

    async def set_listed(self, provider: Provider, listed: list[Listed]) -> None:
        async with self._changing:
            self._lists[provider.name] = listed
            self._matched.clear()
            undated = {_DATE.sub("", entry.name): entry for entry in listed}
            self._entries[provider.name] = undated | {entry.name: entry for entry in listed}
            wanted = self._settings.models_for(*TASKS)
            await self._build_configured(n for n in wanted if provider.name in self._configured[n].info.providers)
            models = [await self.model_of(provider, entry) for entry in listed]
        self._listed[provider.name] = {model.info.name: model for model in models if model}
        every = [pair for found in self._listed.values() for pair in found.items()]
        self.models = self._configured | dict(every[:MAX_LISTED])
        if self._has_starter and STARTER not in self._settings.models and any(m.info.task == "chat" for _, m in every):
            del self.models[STARTER]  # it would be the default, ahead of real models

    async def model_of(self, provider: Provider, entry: Listed) -> Model | None:
        """As `provider/its name`, or as a pattern names it. None when that is taken or is not for this worker."""
        name = f"{provider.name}/{entry.name}"
        if entry.task and (given := self._settings.name_by_pattern(entry.task, name)):
            is_alias = any(given in model.aliases for model in self._settings.models.values())
            if (
                is_alias
                or given in self._configured
                or not (model := await self._by_pattern(WantedModel(entry.task, given)))
            ):
                return None
            # Without its routes, so that thousands fit in an announcement.
            return Model(replace(model.info, routes=(), offers=(), is_sketch=True), model.routes)
        if name in self._settings.models or not (settings := self._settings_of_listed(name, entry)):
            return None
        return await self._build(name, settings, [provider], is_listed=True)

    async def _build_configured(self, names: Iterable[str]) -> None:
        for name in names:
            self._configured[name] = await self._build_routed(name, self._settings.models[name])

    async def _build_routed(self, name: str, model: ModelSettings, *, is_listed: bool = False) -> Model:
        providers = [self._provider_for(route, name, model.task) for route in model.routes]
        return await self._build(name, model, providers, is_listed=is_listed)

    def _settings_of_listed(self, route: str, entry: Listed) -> ModelSettings | None:
        for configured in self._settings.models.values():
            if route in configured.routes:  # its other name must not be a way round its price and limits
                same = replace(
                    configured,
                    routes=[route],
                    weights=[],
                    aliases=[],
                    match=[],
                    per_route={route: configured.of_route(route)},
                    priced_as=configured.list_model(route),
                )
                return same if same.task in TASKS else None
        if entry.task is None:
            return None
        return ModelSettings(
            routes=[route],
            task="embedding" if entry.task == "embedding" else "chat",
            context_tokens=_smallest([entry.context_tokens]),
            max_output_tokens=_smallest([entry.max_output_tokens]),
        )

    def _provider_for(self, route: str, model_name: str, task: str) -> Provider:
        name, _, model = route.partition("/")
        provider = self.providers.get(name)
        if task == "rerank" and provider and provider.settings.kind == "openai":
            return provider  # the job itself knows the one request that such servers take
        fault = provider.check(model, task) if provider else f"provider '{name}' serves no {task} models"
        if fault or provider is None:
            raise StartError(f"Wrong setting models.{model_name}.routes: {fault}.")
        return provider

    async def _build(
        self, name: str, settings: ModelSettings, providers: list[Provider], *, is_listed: bool = False
    ) -> Model:
        routes, offers = [], []
        for route, provider, weight in zip(
            settings.routes, providers, chain(settings.weights, repeat(0)), strict=False
        ):
            model = route.partition("/")[2]
            pricing = (provider.settings, provider.price_list, self._settings.chat.eur_per_usd)
            known = await asyncio.to_thread(tariff_of, settings, route, *pricing)
            tariff = known or unpriced(settings, *pricing)
            # A server's list may hold models that it pays others for, so those are free only when the settings say so.
            is_free = provider.settings.self_hosted if is_listed else provider.settings.is_self_hosted
            listed = self._entries.get(provider.name, {}).get(model.removeprefix("models/")) or Listed(model, None)
            context = settings.context_tokens or _smallest([listed.context_tokens])
            longest = settings.max_output_tokens or _smallest([listed.max_output_tokens])
            offers.append(Offer(provider.name, dearest([tariff]) if known or is_free else None, context, longest))
            if list_model := settings.list_model(route):
                provider.known_as[model] = list_model
            own = settings.of_route(route), settings.sticky and weight > 0, listed.context_tokens
            routes.append(Route(route, provider, model, tariff, weight, name, longest, list_model, *own))
        # What one route can't read is converted for all, as any may have to answer.
        first, *others = (route.provider.accepts_for(route.model) for route in routes)
        read_by_all = [kind for kind in first if all(kind in other for other in others)]
        tariffs = [route.tariff for route in routes]
        info = ModelInfo(
            name,
            settings.task,
            providers=tuple(dict.fromkeys(provider.name for provider in providers)),
            prices=dearest(tariffs) if all(offer.prices for offer in offers) else None,
            context_tokens=_smallest(offer.context_tokens for offer in offers),
            max_output_tokens=_smallest(offer.max_output_tokens for offer in offers),
            accepts=tuple(read_by_all if settings.accepts is None else settings.accepts),
            aliases=tuple(settings.aliases),
            starter=routes[0].model == STARTER,
            reads_office_files=settings.accepts is None and all(r.provider.reads_office_files(r.model) for r in routes),
            kind=providers[0].settings.kind,
            offers=tuple(offers) if len(offers) > 1 else (),
            routes=() if settings.routes == [name] else tuple(settings.routes),
            services=service_percents(tariffs),
            short_prompt=short_prompt_prices(tariffs),
            searches_in=_searches_in(routes[0]) if settings.task == "chat" else "",
            picture_tokens=most_picture_tokens(route.priced_as for route in routes),
            costly_defaults=costly_defaults(route.settings for route in routes),
        )
        return Model(info, routes)


def _searches_in(route: Route) -> str:
    settings = route.provider.settings
    if settings.self_hosted or settings.kind not in ("openai", "anthropic") or settings.preset in SELF_HOSTED_PRESETS:
        return ""
    protocol = route.provider.protocols_for(ChatRequest("", [], original=Original(RESPONSES, b"{}")), route.model)[0]
    return protocol if protocol in (RESPONSES, MESSAGES) else ""


def _smallest(limits: Iterable[int | None]) -> int | None:
    return min((limit for limit in limits if limit and limit > 0), default=None)
