from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from natterjack_bus import Worker
from natterjack_chat.catalog import Catalog
from natterjack_chat.complete import complete
from natterjack_chat.tokens import count_tokens
from natterjack_contracts.chat import COMPLETE, COUNT_TOKENS
from natterjack_runtime.settings import Settings
from natterjack_runtime.upstream import open_session


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    async with open_session() as session, AsyncExitStack() as stack:
        catalog = Catalog(settings, session)
        for provider in catalog.providers.values():
            stack.push_async_callback(provider.close)
        worker.concurrency = settings.chat.concurrency
        worker.announce(model.info for model in catalog.models.values())
        worker.handle(COMPLETE, partial(complete, catalog))
        worker.handle(COUNT_TOKENS, count_tokens)
        yield
