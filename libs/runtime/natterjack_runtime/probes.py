"""The optional `metrics_port`: /metrics and /health/* for any service, with no key."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from natterjack_runtime.process import listen
from natterjack_runtime.settings import Settings


@asynccontextmanager
async def serve_probes(
    settings: Settings, ready: Callable[[], Awaitable[bool]], metrics: Callable[[], Awaitable[bytes]]
) -> AsyncIterator[None]:
    if settings.metrics_port is None:
        yield
        return
    from aiohttp import web

    async def show_live(_: web.Request) -> web.Response:
        return web.json_response({"status": "ok"})

    async def show_ready(request: web.Request) -> web.Response:
        return await show_live(request) if await ready() else web.json_response({"status": "unavailable"}, status=503)

    async def show_metrics(_: web.Request) -> web.Response:
        return web.Response(body=await metrics(), headers={"Content-Type": "text/plain; version=0.0.4"})

    app = web.Application()
    app.add_routes(
        [web.get("/health/live", show_live), web.get("/health/ready", show_ready), web.get("/metrics", show_metrics)]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, listen(settings.host, settings.metrics_port, "metrics_port")).start()
        yield
    finally:
        await runner.cleanup()
