import asyncio
import contextlib
from types import SimpleNamespace

import pytest

from natterjack_bus import Bus, Client, Worker
from natterjack_runtime.process import Shutdown, running
from natterjack_runtime.settings import Settings
from tests.harness.servers import NatsServers


async def until(condition, seconds=30):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.fixture
def resumable_seconds():
    return 600


@pytest.fixture
async def rig(tmp_path, resumable_seconds):
    """A client and any number of workers in this process, around a real NATS server."""
    async with contextlib.AsyncExitStack() as stack:
        nats = stack.enter_context(NatsServers(tmp_path))
        settings = Settings(nats_url=nats.url)
        settings.bus.queue_size = 20
        settings.bus.resumable_seconds = resumable_seconds
        client = await stack.enter_async_context(Client.open(await stack.enter_async_context(Bus.open(settings, "c"))))

        async def add_worker(operation, handler, concurrency=10):
            worker = Worker(await stack.enter_async_context(Bus.open(settings, "w")), operation.worker)
            worker.concurrency = concurrency
            worker.handle(operation, handler)
            worker.shutdown = Shutdown(0)
            await stack.enter_async_context(running(worker.serve(worker.shutdown)))
            await until(lambda: worker.bus.link.node in {beat.node for beat in client.fleet.available()})
            return worker

        yield SimpleNamespace(client=client, add_worker=add_worker, nats=nats, settings=settings, until=until)
