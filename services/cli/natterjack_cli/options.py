"""The options that commands share."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import click
import msgspec

from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.source import Source

Command = Callable[..., None]


def with_settings(command: Command) -> Command:
    """Adds --config and --data, and passes the loaded settings as the first argument."""

    @click.option("--config", metavar="FILE", help="Settings file. Default: natterjack.toml, if there is one.")
    @click.option("--data", metavar="DIR", help="Data folder. Default: .natterjack")
    @wraps(command)
    def load(
        config: str | None, data: str | None, host: str | None = None, port: int | None = None, **rest: Any
    ) -> None:
        click.get_current_context().meta["config"] = config
        worker = rest.get("kind")  # the argument of `natterjack worker`
        source = click.get_current_context().meta["source"] = Source(
            config, worker, {"data": data, "host": host, "port": port}
        )
        try:
            settings = source.load()
        except StartError:
            # `up` hands a process that it starts again the last good settings, in case the file has broken since.
            if not (rest.get("supervised") and not sys.stdin.isatty() and (last_good := sys.stdin.buffer.read())):
                raise
            settings = source.fall_back_on(msgspec.msgpack.decode(last_good))
        command(settings, **rest)

    return load


def settings_source() -> Source:
    """That of the running command."""
    source: Source = click.get_current_context().meta["source"]
    return source


def with_address(command: Command) -> Command:
    host = click.option("--host", metavar="H", help="The gateway's address. Default: 127.0.0.1")
    port = click.option("--port", type=int, metavar="N", help="The gateway's port. Default: 8080")
    return host(port(command))


def gateway_url(settings: Settings) -> str:
    host = "127.0.0.1" if settings.host in ("0.0.0.0", "::") else settings.host
    return f"http://[{host}]:{settings.port}" if ":" in host else f"http://{host}:{settings.port}"
