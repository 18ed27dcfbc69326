from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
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
from natterjack_chat.providers.http import open_network
from natterjack_chat.rerank import rerank
from natterjack_chat.routing import Router
from natterjack_contracts.chat import COMPLETE, COUNT_TOKENS, EMBED, LIST_OWN_MODELS
from natterjack_contracts.prompt_size import SIZE_PROMPT
from natterjack_contracts.retrieval import RERANK
from natterjack_runtime.logs import log
from natterjack_runtime.pricing.routes import price_notes
from natterjack_runtime.process import running
from natterjack_runtime.settings import Settings


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    async with open_network(settings.chat) as network, aclosing(Catalog(settings, network)) as catalog:

        def announce() -> None:
            worker.announce(model.info for model in catalog.models.values())

        await catalog.load()
        for note in price_notes(settings):
            if note.is_warning:
                log.warning("model.price_unknown", model=note.model, reason=note.text)
        announce()
        router = Router(settings.chat)
        worker.concurrency = settings.chat.concurrency
        worker.provider_health = partial(router.cooldown.health, catalog.providers)
        searches = SearchClient(worker.bus, settings.search)
        worker.handle(COMPLETE, partial(complete_with_searches, catalog, router, searches))
        worker.handle(RERANK, partial(rerank, catalog, router))
        worker.handle(EMBED, partial(embed, catalog, router))
        worker.handle(LIST_OWN_MODELS, partial(list_own_models, catalog))
        worker.handle(COUNT_TOKENS, partial(count, catalog))
        worker.handle(SIZE_PROMPT, partial(size_prompt, catalog))
        discovery = Discovery(catalog, settings.chat.model_list_seconds, announce)
        async with searches, running(discovery.run()):
            if not settings.models_for("chat"):
                await discovery.first_lists()
            yield
