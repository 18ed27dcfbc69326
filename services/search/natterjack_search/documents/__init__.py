"""Splits documents into chunks, and searches them by keyword and by vector."""

import asyncio
import importlib
import os
from functools import cache
from typing import Any

from natterjack_bus import Job, Worker
from natterjack_contracts.retrieval import SEARCH_STORE, SPLIT, Hit, SplitRequest, StoreQuery
from natterjack_runtime.settings import Settings
from natterjack_search.lazy_database import LazyDatabase


def handle_jobs(worker: Worker, settings: Settings, database: LazyDatabase) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads spin, and a scan is bound by memory anyway

    @cache
    def block_cache() -> Any:
        from natterjack_search.documents.blocks import BlockCache

        return BlockCache(settings.search.cache_megabytes)

    async def split(job: Job[None], request: SplitRequest) -> int:
        opened = await database.open()
        from natterjack_search.documents.split_job import split_file

        return await split_file(opened, job.caller.user_id, request)

    async def search(_: Job[None], query: StoreQuery) -> list[Hit]:
        opened = await database.open()
        if not block_cache.cache_info().currsize:  # numpy is slow to load
            await asyncio.to_thread(importlib.import_module, f"{__name__}.ranking")
        from natterjack_search.documents.ranking import Ranker

        return await Ranker(opened, block_cache()).search(query)

    worker.handle(SPLIT, split)
    worker.handle(SEARCH_STORE, search)
