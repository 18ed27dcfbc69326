"""The catalog that new jobs use. New settings replace it, while open jobs finish on the one they began with."""

import asyncio
from collections.abc import Callable
from functools import partial

from natterjack_bus import Worker
from natterjack_chat.catalog import Catalog
from natterjack_chat.counting import count
from natterjack_chat.discovery import Discovery
from natterjack_chat.embed import embed
from natterjack_chat.hosted.loop import complete_with_searches
from natterjack_chat.hosted.searches import SearchClient
from natterjack_chat.own_accounts import list_own_models
from natterjack_chat.prompt_size import size_prompt
from natterjack_chat.providers.base import Provider
from natterjack_chat.providers.http import Network
from natterjack_chat.rerank import rerank
from natterjack_chat.routes.routing import Router
from natterjack_chat.trial import try_provider
from natterjack_contracts.catalog import DESCRIBE_MODEL
from natterjack_contracts.chat import COMPLETE, COUNT_TOKENS, EMBED, LIST_OWN_MODELS
from natterjack_contracts.prompt_size import SIZE_PROMPT
from natterjack_contracts.retrieval import RERANK
from natterjack_contracts.settings import TRY_PROVIDER
from natterjack_runtime.logs import log
from natterjack_runtime.pricing.routes import price_notes
from natterjack_runtime.process import spawn
from natterjack_runtime.provider_health import PROVIDERS
from natterjack_runtime.settings import Settings


class Serving:
    def __init__(self, worker: Worker, network: Network, searches: SearchClient) -> None:
        self._searches = searches
        self._worker = worker
        self._network = network
        self._router = Router(network.limits)  # it outlives the catalogs, as it counts the open requests
        self._catalog: Catalog | None = None
        self._discovery: Discovery | None = None
        self._listing: asyncio.Task[None] | None = None
        self._retired: set[Provider] = set()

    async def prepare(self, settings: Settings, file: Settings) -> Callable[[], None]:
        catalog = Catalog(settings, self._network, self._catalog, file)
        await catalog.load()
        return partial(self._switch, catalog, settings)

    async def first_lists(self) -> None:
        if self._discovery:
            await self._discovery.first_lists()

    async def aclose(self) -> None:
        if self._listing:
            self._listing.cancel()
            await asyncio.wait([self._listing], timeout=1)
        await self._close(self._retired)
        if self._catalog:
            await self._catalog.aclose()

    def _switch(self, catalog: Catalog, settings: Settings) -> None:
        worker, router = self._worker, self._router

        def announce() -> None:
            if self._catalog is catalog:
                worker.announce(catalog.infos)

        if self._catalog:
            self._retire(self._catalog, {*self._catalog.providers.values()} - {*catalog.providers.values()})
        self._catalog = catalog
        for note in price_notes(settings):
            if note.is_warning:
                log.warning("model.price_unknown", model=note.model, reason=note.text)
        worker.provider_health = partial(router.cooldown.health, catalog.providers)
        worker.handle(COMPLETE, partial(complete_with_searches, catalog, router, self._searches))
        worker.handle(RERANK, partial(rerank, catalog, router))
        worker.handle(EMBED, partial(embed, catalog, router))
        worker.handle(LIST_OWN_MODELS, partial(list_own_models, catalog))
        worker.handle(COUNT_TOKENS, partial(count, catalog))
        worker.handle(SIZE_PROMPT, partial(size_prompt, catalog))
        worker.handle(DESCRIBE_MODEL["chat"], catalog.describe)
        worker.handle(TRY_PROVIDER, partial(try_provider, catalog, self._network))
        announce()
        if self._listing:
            self._listing.cancel()
        self._discovery = Discovery(catalog, settings.chat.model_list_seconds, announce)
        self._listing = spawn(self._discovery.run())

    def _retire(self, old: Catalog, providers: set[Provider]) -> None:
        """A provider whose key or address has changed starts with a clean record."""
        for route in (route for model in old.models.values() for route in model.routes):
            if route.provider in providers:
                self._router.cooldown.answered(route)
        for provider in providers:
            PROVIDERS.answered(provider.name)
        self._retired |= providers

        async def close_when_unused() -> None:
            await self._worker.outlast_open_jobs()
            await self._close(providers)

        spawn(close_when_unused())

    async def _close(self, providers: set[Provider]) -> None:
        for provider in providers & self._retired:
            self._retired.discard(provider)
            await provider.close()
