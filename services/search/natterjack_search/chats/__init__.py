"""Search of stored chats."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import ExitStack, asynccontextmanager, closing

from natterjack_bus import Job, Worker
from natterjack_contracts.chat_search import SEARCH_CHATS, ChatHit, ChatHits, ChatQuery
from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.settings import Settings, StartError

Search = Callable[[int, str], Awaitable[list[ChatHit]]]


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    search: Search | None = None
    opening = asyncio.Lock()

    async def search_chats(job: Job[None], query: ChatQuery) -> ChatHits:
        nonlocal search
        async with opening:
            if search is None:
                search = await asyncio.to_thread(_open, settings, stack)
        return ChatHits(await search(job.caller.user_id, query.text))

    with ExitStack() as stack:
        worker.handle(SEARCH_CHATS, search_chats)
        yield


def _open(settings: Settings, stack: ExitStack) -> Search:
    # On first use: SQLAlchemy is slow to load, and web search needs no database.
    from natterjack_search.chats.ranking import find_chats
    from natterjack_store.migrate import open_database

    try:
        database = stack.enter_context(closing(open_database(settings)))
    except StartError:
        raise Failure(Code.UNAVAILABLE, "The search worker can't open the database.", retry_after=2) from None
    return lambda user_id, query: database.read(find_chats, user_id, query)
