from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from natterjack_bus import Worker
from natterjack_runtime.settings import Settings


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    yield
