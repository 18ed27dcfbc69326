from contextlib import nullcontext
from functools import partial
from typing import Any

import click
from msgspec.structs import replace

from natterjack_bus import Bus, Worker
from natterjack_bus.settings_feed import following_stored
from natterjack_cli.options import settings_source, with_settings
from natterjack_cli.workers import is_installed, setup_of
from natterjack_contracts.catalog import WORKER_FOR_TASK, WORKER_KINDS
from natterjack_runtime.metrics import render_metrics, snapshot
from natterjack_runtime.probes import serve_probes
from natterjack_runtime.process import Shutdown, run_service
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.live import LiveSettings


@click.command()
@click.argument("kind", type=click.Choice(WORKER_KINDS))
@click.option("--supervised", is_flag=True, hidden=True)
@with_settings
def worker(settings: Settings, kind: str, supervised: bool) -> None:
    """Run one worker."""
    if not is_installed(kind):
        raise StartError(f"The {kind} worker is not installed: install Natterjack with its `{kind}` extra.")
    live = LiveSettings(settings, settings_source())
    if supervised:  # the gateway beside it has the port, and shows this worker's metrics
        settings = replace(settings, metrics_port=None)
    run_service(settings, kind, partial(_serve, settings, live, kind, setup_of(kind)))


async def _serve(settings: Settings, live: LiveSettings, kind: str, setup: Any, shutdown: Shutdown) -> None:
    async with Bus.open(settings, kind) as bus:
        worker = Worker(bus, kind, live)
        live.watch(bus.on_tick, shutdown)
        stored = following_stored(worker, live) if kind in WORKER_FOR_TASK.values() else nullcontext()

        async def is_ready() -> bool:
            return not shutdown.requested.is_set() and await worker.is_well()

        async def metrics() -> bytes:
            return render_metrics(snapshot(kind))

        async with serve_probes(settings, is_ready, metrics), stored, setup(worker, settings):
            await worker.serve(shutdown)
