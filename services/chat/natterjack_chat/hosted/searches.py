"""The searches themselves, which are the search worker's jobs."""

import asyncio
import contextlib
from dataclasses import dataclass

from natterjack_bus import Bus, Client, Job
from natterjack_chat.catalog import Catalog
from natterjack_chat.embed import embed
from natterjack_chat.hosted.steps import step_of
from natterjack_chat.rerank import rerank
from natterjack_chat.routes.routing import Router
from natterjack_contracts.chat import ChatEvent, EmbeddingRequest
from natterjack_contracts.hosted import FileSearch, Finding, WebSearch
from natterjack_contracts.retrieval import SEARCH_STORE, Hit, RerankRequest, StoreQuery
from natterjack_contracts.web import SEARCH_WEB, WebQuery
from natterjack_runtime.settings.search import SearchSettings
from natterjack_runtime.store_search import run_search

INTRODUCTION_SECONDS = 2


class SearchClient(contextlib.AsyncExitStack):
    """It opens with the first search, since a client listens to every worker's beats."""

    def __init__(self, bus: Bus, settings: SearchSettings) -> None:
        super().__init__()
        self.settings = settings
        self._bus = bus
        self._opening = asyncio.Lock()
        self._client: Client | None = None

    async def ready(self) -> Client:
        async with self._opening:
            if self._client is None:
                self._client = await self.enter_async_context(Client.open(self._bus))
                for _ in range(INTRODUCTION_SECONDS * 50):
                    if SEARCH_WEB.worker in self._client.fleet.serving:
                        break
                    await asyncio.sleep(0.02)
        self._client.require_worker(SEARCH_WEB.worker)
        return self._client


@dataclass
class Searches:
    catalog: Catalog
    router: Router
    client: SearchClient
    job: Job[ChatEvent]

    async def find(self, tool: WebSearch | FileSearch, text: str) -> list[Finding]:
        if isinstance(tool, FileSearch):
            return [
                Finding(hit.filename, hit.text, "", hit.file_id, hit.page, hit.score, hit.attributes)
                for hit in await run_search(self, tool.plan, text)
            ]
        settings = self.client.settings
        query = WebQuery(
            text,
            limit=settings.sources,
            excerpt_characters=settings.source_characters if tool.reads_pages else 0,
            allowed_domains=tool.allowed_domains,
            blocked_domains=tool.blocked_domains,
        )
        found = await (await self.client.ready()).call(SEARCH_WEB, query, self.job.caller)
        return [Finding(r.title, f"{r.snippet}\n{r.excerpt}".strip(), r.url) for r in found.results]

    async def search(self, query: StoreQuery) -> list[Hit]:
        return await (await self.client.ready()).call(SEARCH_STORE, query, self.job.caller)

    async def embed(self, request: EmbeddingRequest) -> list[bytes]:
        with step_of(self.job) as step:
            return (await embed(self.catalog, self.router, step, request)).vectors

    async def rerank(self, request: RerankRequest) -> list[float]:
        with step_of(self.job) as step:
            return (await rerank(self.catalog, self.router, step, request)).scores
