from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager

from natterjack_bus import Worker
from natterjack_chat.hosted.searches import SearchClient
from natterjack_chat.providers.http import open_network
from natterjack_chat.serving import Serving
from natterjack_runtime.settings import Settings


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    searches = SearchClient(worker.bus, settings.search)
    async with (
        open_network(settings.chat) as network,
        aclosing(Serving(worker, network, searches)) as serving,
        searches,
    ):
        worker.concurrency = settings.chat.concurrency
        await worker.follow_settings(settings, serving.prepare)
        if not settings.models_for("chat"):
            await serving.first_lists()
        yield
