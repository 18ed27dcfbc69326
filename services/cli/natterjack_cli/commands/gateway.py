from functools import partial

import click

from natterjack_cli.options import settings_source, with_address, with_settings
from natterjack_runtime.process import run_service
from natterjack_runtime.settings import Settings


@click.command()
@click.option("--supervised", default="", hidden=True)
@with_address
@with_settings
def gateway(settings: Settings, supervised: str) -> None:
    """Run the HTTP gateway alone."""
    from natterjack_gateway.server import serve

    run_service(
        settings,
        "gateway",
        partial(serve, settings, tuple(filter(None, supervised.split(","))), source=settings_source()),
    )
