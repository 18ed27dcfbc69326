"""Search of stored chats."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing

from natterjack_bus import Job, Worker
from natterjack_contracts.chat_search import SEARCH_CHATS, ChatHit, ChatHits, ChatQuery
from natterjack_runtime.settings import Settings
from natterjack_search.lazy_database import LazyDatabase

Search = Callable[[int, str], Awaitable[list[ChatHit]]]


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[LazyDatabase]:
    """Gives the database, for the worker's other jobs to share."""

    async def search_chats(job: Job[None], query: ChatQuery) -> ChatHits:
        opened = await database.open()
        from natterjack_search.chats.ranking import find_chats

        return ChatHits(await opened.read(find_chats, job.caller.user_id, query.text))

    with closing(LazyDatabase(settings)) as database:
        worker.handle(SEARCH_CHATS, search_chats)
        yield database
