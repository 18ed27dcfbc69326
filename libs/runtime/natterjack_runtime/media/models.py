"""A worker's models of one task: what it announces, the order in which routes are tried, and the bill."""

import asyncio
import math
import random
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import aiohttp

from natterjack_contracts.catalog import ModelInfo, ProviderHealth, WantedModel, sketch_of
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.media import MediaTask
from natterjack_contracts.money import Prices
from natterjack_contracts.usage import Charge, earlier_tries
from natterjack_runtime.clouds import signer_for
from natterjack_runtime.logs import log
from natterjack_runtime.media.provider import Provider
from natterjack_runtime.media.till import open_till
from natterjack_runtime.pricing.media import MediaTariff
from natterjack_runtime.pricing.tariffs import dearest_unit
from natterjack_runtime.provider_health import PROVIDERS, log_failure, note_try
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings
from natterjack_runtime.settings.routes import RouteSettings
from natterjack_runtime.tracing import span
from natterjack_runtime.upstream import ProviderFailure

EngineT = TypeVar("EngineT")
T = TypeVar("T")

STARTER = "starter"  # as a local provider's model, the starter weights
_CLIENT_FAULTS = (400, 413, 415, 422)  # another route would refuse it too


class Billed(Protocol):
    charge: Charge | None


@dataclass
class Attempt(Generic[EngineT]):
    """One route's try at a job."""

    model: str
    route: str
    engine: EngineT
    units: int = 0  # made so far
    sent: bool = False  # output has left, so no other route may take over


@dataclass(frozen=True)
class _Model(Generic[EngineT]):
    info: ModelInfo
    engines: dict[str, EngineT]  # by route
    weights: dict[str, int]
    tariffs: dict[str, MediaTariff]

    def routes_in_turn(self) -> list[str]:
        """Those with a weight come first, each by its share."""
        draws = {route: random.expovariate(weight) for route, weight in self.weights.items() if weight}
        return sorted(self.engines, key=lambda route: draws.get(route, math.inf))


class Models(Generic[EngineT]):
    def __init__(
        self,
        task: MediaTask,
        settings: Settings,
        session: aiohttp.ClientSession,
        kinds: Mapping[str, Callable[[Provider, str], EngineT]],
        *,
        provider_seconds: float,
        has_starter: bool = False,
    ) -> None:
        """`kinds` makes the engine for a provider's model, and raises a ValueError for one that can't work."""
        self.task = task
        self._settings = settings
        self._kinds = kinds
        self._eur_per_usd = settings.chat.eur_per_usd
        providers, models = dict(settings.providers), settings.models_for(task.name)
        if not models and has_starter:
            providers["local"] = ProviderSettings(kind="local")
            models[f"{STARTER}-{task.name}"] = ModelSettings(routes=[f"local/{STARTER}"])
        self._providers = {
            name: Provider(name, given, session, provider_seconds, signer_for(name, given) if given.entra_id else None)
            for name, given in providers.items()
        }
        taken = {name for key, model in settings.models.items() for name in (key, *model.aliases)}
        stock_names = [
            name for name in task.stock_names if name not in taken and not settings.model_matching(task.name, name)
        ]
        self._models: dict[str, _Model[EngineT]] = {}
        for name, model in models.items():
            self._models[name] = self._build(name, model, [] if self._models else stock_names)
        self._patterns = [
            sketch_of(self._build(name, model, []).info, model.match)
            for name, model in settings.patterns_for(task.name).items()
        ]

    @property
    def infos(self) -> list[ModelInfo]:
        return [*(model.info for model in self._models.values()), *self._patterns]

    async def describe(self, _: object, wanted: WantedModel) -> ModelInfo:
        return self._find(wanted.name).info

    def health(self) -> list[ProviderHealth]:
        return [PROVIDERS.of(name) for name in dict.fromkeys(name for info in self.infos for name in info.providers)]

    def succeed(self, old: "Models[EngineT] | None") -> None:
        """A provider whose key or address has changed starts with a clean record."""
        for name, provider in old._providers.items() if old else ():
            if name not in self._providers or self._providers[name].settings != provider.settings:
                PROVIDERS.answered(name)

    def first_engine(self, name: str) -> EngineT:
        return next(iter(self._find(name).engines.values()))

    async def run(
        self,
        job: Billed,
        name: str,
        work: Callable[[Attempt[EngineT]], Awaitable[T]],
        fit: Callable[[Prices], Prices] = lambda prices: prices,
    ) -> T:
        """Does `work` on each route until one succeeds, and sets the job's charge. A failure is free to the caller.

        `fit` gives the prices of this job's units, where those differ by size or quality.
        """
        model = self._find(name)
        *earlier, last = (Attempt(model.info.name, route, model.engines[route]) for route in model.routes_in_turn())
        for attempt in earlier:
            try:
                return await self._try(job, model, attempt, work, fit)
            except Failure as failure:
                if attempt.sent or failure.problem.status in _CLIENT_FAULTS:
                    raise
                if not isinstance(failure, ProviderFailure):  # that one is logged already
                    log.warning("route.failed", model=attempt.model, route=attempt.route, code=failure.problem.code)
        return await self._try(job, model, last, work, fit)

    async def _try(
        self,
        job: Billed,
        model: _Model[EngineT],
        attempt: Attempt[EngineT],
        work: Callable[[Attempt[EngineT]], Awaitable[T]],
        fit: Callable[[Prices], Prices],
    ) -> T:
        def bill(units: float, unanswered: float = 0) -> Charge:
            whole, unknown = (math.ceil(round(number, 3)) for number in (units, unanswered))
            usage, cost = model.tariffs[attempt.route].bill(whole, unknown, till.reports, fit)
            return Charge(attempt.model, attempt.route, usage, cost, earlier_tries(job.charge))

        try:
            with open_till() as till:
                result = await self._work(attempt, work)
        except asyncio.CancelledError:
            job.charge = bill(max(attempt.units, till.answered + till.unanswered), till.unanswered)
            raise
        except Exception:
            job.charge = bill(till.answered).waived()
            raise
        job.charge = bill(attempt.units)
        return result

    async def _work(self, attempt: Attempt[EngineT], work: Callable[[Attempt[EngineT]], Awaitable[T]]) -> T:
        provider = attempt.route.partition("/")[0]
        try:
            with span(f"{self.task.name} {attempt.route}", "client"):
                result = await work(attempt)
        except ProviderFailure as failure:
            if failure.problem.status in _CLIENT_FAULTS:
                note_try(attempt.route, failure)
                PROVIDERS.answered(provider)
            else:
                log_failure(provider, attempt.model, attempt.route, failure)
                PROVIDERS.failed(provider, attempt.route, failure)
            raise
        PROVIDERS.answered(provider)
        return result

    def _find(self, name: str) -> _Model[EngineT]:
        for model in self._models.values():
            if name in ("", model.info.name, *model.info.aliases):
                return model
        if matched := self._settings.model_matching(self.task.name, name):
            return self._build(name, matched, [])
        if not self.infos:
            raise self.task.unconfigured()
        raise Failure(Code.MODEL_NOT_FOUND, f"The model '{name[:200]}' does not exist.", param="model")

    def _build(self, name: str, settings: ModelSettings, stock_names: list[str]) -> _Model[EngineT]:
        engines: dict[str, EngineT] = {}
        providers: dict[str, str] = {}
        tariffs: dict[str, MediaTariff] = {}
        for route in settings.routes:
            provider_name, _, model = route.partition("/")
            provider = self._providers[provider_name]
            if settings.of_route(route) != RouteSettings():
                log.warning(
                    "route.options_unused", model=name, route=route, reason="only chat and embeddings take them"
                )
            kind = providers[provider_name] = provider.settings.kind
            try:
                if kind not in self._kinds:
                    raise ValueError(f"{self.task.name} needs a provider of kind {' or '.join(self._kinds)}")
                engines[route] = self._kinds[kind](replace(provider, deployment=model), model)
            except ValueError as error:
                raise StartError(f"Wrong setting models.{name}.routes: '{route}': {error}.") from None
            tariffs[route] = MediaTariff.of(self.task, settings, route, provider.settings, self._eur_per_usd)
        bounds = [tariff.most for tariff in tariffs.values() if tariff.most]
        info = ModelInfo(
            name,
            self.task.name,
            providers=tuple(providers),
            prices=dearest_unit(bounds) if len(bounds) == len(tariffs) else None,
            routes=tuple(settings.routes),
            aliases=(*settings.aliases, *stock_names),
            starter=settings.routes[0].endswith(f"/{STARTER}"),
        )
        return _Model(info, engines, dict(zip(settings.routes, settings.weights, strict=False)), tariffs)
