"""The options for the limits that keys, users, teams and the server have in common."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

import click

from natterjack_cli.options import Command
from natterjack_protocols.fields import convert
from natterjack_store.spending.usage import Period

T = TypeVar("T")
NO_LIMIT = "none"
PERIODS = click.Choice(get_args(Period))
_LISTS = ("models", "groups", "admin_groups")


def with_limits(command: Command) -> Command:
    options = (
        click.option("--budget-eur", metavar="EUR", help="The most that may be spent."),
        click.option("--budget-period", type=PERIODS, help="The period that the budget covers. Initially: total."),
        click.option("--rpm", metavar="N", help="Requests a minute."),
        click.option("--tpm", metavar="N", help="Tokens a minute."),
        click.option("--concurrency", metavar="N", help="Requests at once."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def from_options(options: Mapping[str, Any], shape: type[T]) -> T:
    """An option that was not given is left out, and `none` lifts a limit. Lists have commas between their items."""

    def value_of(name: str, given: Any) -> Any:
        if given == NO_LIMIT and name != "name":
            return [] if name.endswith("groups") else None
        return [item.strip() for item in given.split(",") if item.strip()] if name in _LISTS else given

    return convert({k: value_of(k, v) for k, v in options.items() if v is not None}, shape, strict=False)
