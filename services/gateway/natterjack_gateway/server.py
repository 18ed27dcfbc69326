"""The gateway's process: start, serve, drain."""

import asyncio
import contextlib
import signal
import socket
from collections.abc import Iterator
from functools import partial

import uvicorn

from natterjack_bus import Bus, Client
from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.apis import background_work
from natterjack_gateway.app import create_app
from natterjack_gateway.edge.auth.credentials import Credentials
from natterjack_gateway.edge.protocol import JoiningProtocol
from natterjack_gateway.edge.sockets import DrainingWebSocket
from natterjack_gateway.pipeline.admission import Admission
from natterjack_gateway.state import Gateway
from natterjack_gateway.telemetry import scrape
from natterjack_runtime import secrets
from natterjack_runtime.logs import log
from natterjack_runtime.probes import serve_probes
from natterjack_runtime.process import Shutdown, every, listen, running, until_beat
from natterjack_runtime.settings import Settings
from natterjack_runtime.settings.source import Source
from natterjack_store.blobs import open_blobs
from natterjack_store.content.files import blob_namespace
from natterjack_store.content.quota import limit_storage
from natterjack_store.migrate import open_database


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._stopped = asyncio.Event()

    def stop(self) -> None:
        self.should_exit = True
        self._stopped.set()

    async def main_loop(self) -> None:
        """uvicorn's own wakes ten times a second, only to see whether it should stop."""
        while not await self.on_tick(0):  # which renews the Date header
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._stopped.wait(), until_beat(1))

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # draining is ours


async def serve(
    settings: Settings, supervised: tuple[str, ...], shutdown: Shutdown, source: Source | None = None
) -> None:
    async with contextlib.AsyncExitStack() as stack:
        listen(settings.host, settings.port).close()  # say so before the slow steps
        database = stack.enter_context(contextlib.closing(open_database(settings)))
        limit_storage(database, settings.files)
        blobs = stack.enter_context(contextlib.closing(open_blobs(settings, await database.read(blob_namespace))))
        bus = await stack.enter_async_context(Bus.open(settings, "gateway"))
        admission = Admission(database, settings.limits)
        await stack.enter_async_context(admission.open())
        jobs = await stack.enter_async_context(Client.open(bus))
        credentials = Credentials(database, settings)
        secret_key = secrets.secret_key(settings)
        gateway = Gateway(
            settings, secret_key, database, blobs, jobs, credentials, admission, supervised, source=source
        )
        gateway.stored.live.watch(bus.on_tick, shutdown)
        await gateway.stored.live.use(gateway.prepare_settings)
        await stack.enter_async_context(gateway.stored.open())
        for work in (every(1, credentials.drop_if_changed), *background_work(gateway)):
            await stack.enter_async_context(running(work))
        await stack.enter_async_context(serve_probes(settings, gateway.is_ready, partial(scrape, gateway)))
        config = uvicorn.Config(
            create_app(gateway),
            http=JoiningProtocol,
            ws=DrainingWebSocket,
            ws_per_message_deflate=False,
            ws_max_size=settings.limits.body_megabytes << 20,
            interface="asgi3",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            backlog=4096,
            timeout_keep_alive=75,  # longer than the usual load balancer's, which must be the one to close
        )
        config.load()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(bus.link.wait_connected(), 2)
            await asyncio.sleep(0.1)  # the workers introduce themselves, so that the first request finds them
            gateway.stored.tell_workers()
        await _serve_http(_Server(config), listen(settings.host, settings.port), gateway, shutdown)


async def _serve_http(server: _Server, listener: socket.socket, gateway: Gateway, shutdown: Shutdown) -> None:
    serving = asyncio.create_task(server.serve([listener]))
    serving.add_done_callback(lambda _: shutdown.on_signal(signal.SIGTERM))
    log.info("gateway.listening", host=gateway.settings.host, port=gateway.settings.port)
    await shutdown.requested.wait()
    gateway.draining = True
    await asyncio.sleep(min(gateway.settings.drain_seconds, shutdown.grace_seconds))
    server.stop()
    await asyncio.wait([serving], timeout=shutdown.grace_seconds + 0.5)
    gateway.jobs.interrupt_all(Failure(Code.UNAVAILABLE, "The server shut down before the answer was complete."))
    await asyncio.wait([serving], timeout=2)
    server.force_exit = True
    for task in server.server_state.tasks:
        task.cancel()
    await asyncio.wait([serving], timeout=1)
    if serving.done():
        serving.result()
