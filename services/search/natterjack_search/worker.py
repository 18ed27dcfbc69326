from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from natterjack_bus import Worker
from natterjack_runtime.settings import Settings
from natterjack_search import chats, documents, web


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    worker.concurrency = settings.search.concurrency
    async with chats.setup(worker, settings) as database, web.setup(worker, settings):
        documents.handle_jobs(worker, settings, database)
        yield
