from functools import partial

import click

from natterjack_cli.options import with_settings
from natterjack_cli.workers import is_installed, serve_worker
from natterjack_contracts.catalog import WORKER_KINDS
from natterjack_runtime.process import run_service
from natterjack_runtime.settings import Settings, StartError


@click.command()
@click.argument("kind", type=click.Choice(WORKER_KINDS))
@click.option("--supervised", is_flag=True, hidden=True)
@with_settings
def worker(settings: Settings, kind: str, supervised: bool) -> None:
    """Run one worker."""
    if not is_installed(kind):
        raise StartError(f"The {kind} worker is not installed: install Natterjack with its `{kind}` extra.")
    if supervised:
        settings.metrics_port = None  # the gateway beside it has the port, and shows this worker's metrics
    run_service(settings, kind, partial(serve_worker, settings, kind))
