"""Starting a worker. A kind is a package whose `worker.setup(worker, settings)` is an async context manager."""

import importlib
import importlib.util

from natterjack_bus import Bus, Worker
from natterjack_runtime.metrics import render_metrics, snapshot
from natterjack_runtime.probes import serve_probes
from natterjack_runtime.process import Shutdown
from natterjack_runtime.settings import Settings


def is_installed(kind: str) -> bool:
    """A package's `REQUIRES` names the modules that its extra brings."""
    package = importlib.import_module(f"natterjack_{kind}")
    needed = (f"{package.__name__}.worker", *getattr(package, "REQUIRES", ()))
    return all(importlib.util.find_spec(name) for name in needed)


async def serve_worker(settings: Settings, kind: str, shutdown: Shutdown) -> None:
    setup = importlib.import_module(f"natterjack_{kind}.worker").setup
    async with Bus.open(settings, kind) as bus:
        worker = Worker(bus, kind)

        async def is_ready() -> bool:
            return worker.ready and bus.link.connected and not shutdown.requested.is_set()

        async def metrics() -> bytes:
            return render_metrics(snapshot(kind))

        async with serve_probes(settings, is_ready, metrics), setup(worker, settings):
            await worker.serve(shutdown)
