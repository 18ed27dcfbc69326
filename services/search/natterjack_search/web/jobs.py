"""The jobs that search the web and read a page."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from urllib.parse import urlsplit

from msgspec.structs import replace

from natterjack_bus import Job, Worker
from natterjack_contracts.errors import Failure
from natterjack_contracts.usage import Charge, Usage
from natterjack_contracts.web import READ_PAGE, SEARCH_WEB, PageRequest, PageText, WebQuery, WebResult, WebResults
from natterjack_runtime.logs import log
from natterjack_runtime.media.children import Children
from natterjack_runtime.media.fetch import Fetcher
from natterjack_runtime.settings import Settings
from natterjack_runtime.upstream import open_session
from natterjack_search.web.pages import Pages
from natterjack_search.web.searxng import Searxng

READER_PROCESSES = 2
FILTERED_RESULTS = 30  # read to find those of the wanted domains, since not every engine knows `site:`


@dataclass(frozen=True)
class Web:
    searxng: Searxng
    pages: Pages

    async def search(self, job: Job[None], query: WebQuery) -> WebResults:
        if query.allowed_domains or query.blocked_domains:
            sites = f" site:{query.allowed_domains[0]}" if len(query.allowed_domains) == 1 else ""
            found = await self.searxng.search(replace(query, text=query.text + sites, limit=FILTERED_RESULTS))
            found.results = [result for result in found.results if _is_wanted(result.url, query)][: query.limit]
        else:
            found = await self.searxng.search(query)
        if query.excerpt_characters:
            await asyncio.gather(*(self._add_excerpt(result, query) for result in found.results))
        job.charge = Charge("web-search", "searxng", Usage(units=1))
        return found

    async def read(self, job: Job[None], request: PageRequest) -> PageText:
        page = await self.pages.read(request.url, request.max_characters)
        job.charge = Charge("web-page", usage=Usage(units=1))
        return page

    async def _add_excerpt(self, result: WebResult, query: WebQuery) -> None:
        try:
            result.excerpt = (await self.pages.read(result.url, query.excerpt_characters, about=query.text)).text
        except Failure as failure:  # its snippet still serves
            log.info("page.not_read", code=failure.problem.code)


def _is_wanted(url: str, query: WebQuery) -> bool:
    try:
        parts = urlsplit(url)
    except ValueError:
        return False

    def is_in(domain: str) -> bool:
        host, _, path = domain.rpartition("://")[2].partition("/")
        return f".{(parts.hostname or '').rstrip('.')}".endswith(f".{host.lower()}") and parts.path[1:].startswith(path)

    is_allowed = not query.allowed_domains or any(map(is_in, query.allowed_domains))
    return is_allowed and not any(map(is_in, query.blocked_domains))


@contextlib.asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    own = settings.search
    async with (
        open_session() as session,
        Fetcher(own.allowed_networks, proxy_guards=settings.proxy_guards_fetches) as fetcher,
        Children("page reader", READER_PROCESSES) as children,
    ):
        web = Web(Searxng(own, session), Pages(own, fetcher, children))
        worker.handle(SEARCH_WEB, web.search)
        worker.handle(READ_PAGE, web.read)
        yield
