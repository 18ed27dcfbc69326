"""The `natterjack` command. Each module in `commands` is one, and is imported only when it is used."""

import gc
import importlib
import keyword
import pkgutil
import sys

import click

from natterjack_cli import commands
from natterjack_contracts.errors import Failure
from natterjack_runtime import VERSION
from natterjack_runtime.imports import import_without
from natterjack_runtime.settings import StartError


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.removesuffix("_") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        name = f"{cmd_name}_" if keyword.iskeyword(cmd_name) else cmd_name
        command: click.Command = getattr(importlib.import_module(f"{commands.__name__}.{name}"), name)
        return command


@click.group("natterjack", cls=Commands)
@click.version_option(VERSION)
def natterjack() -> None:
    """A self-hosted backend for AI apps."""


def main() -> None:
    gc.set_threshold(200_000)  # imports make much and free nothing; a service sets its own once it runs
    import_without("structlog", "rich")
    try:
        natterjack(prog_name="natterjack")
    except (StartError, Failure) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(commands.EXIT_CANNOT_START if isinstance(error, StartError) else 1)
