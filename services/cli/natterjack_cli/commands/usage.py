from datetime import datetime, timedelta
from typing import get_args

import click

from natterjack_cli.commands.keys import as_json, encode
from natterjack_cli.install import open_existing
from natterjack_cli.options import with_settings
from natterjack_cli.terminal import print_table
from natterjack_contracts.money import to_eur
from natterjack_runtime.settings import Settings
from natterjack_store.spending.usage import Dimension, sums_by
from natterjack_store.sql import now

DAY = click.DateTime(["%Y-%m-%d"])


@click.command()
@click.option(
    "--by",
    type=click.Choice(get_args(Dimension)),
    multiple=True,
    help="What to group by. May be repeated. Default: day.",
)
@click.option("--since", type=DAY, metavar="DAY", help="The first day, in UTC. Default: 29 days ago.")
@click.option("--until", type=DAY, metavar="DAY", help="The last day. Default: today.")
@as_json
@with_settings
def usage(
    settings: Settings, by: tuple[Dimension, ...], since: datetime | None, until: datetime | None, as_json: bool
) -> None:
    """Sum spending by day, model, key, user, team, end user or tag."""
    dimensions: list[Dimension] = list(dict.fromkeys(by)) or ["day"]
    first, last = (since or now() - timedelta(days=29)).date(), (until or now()).date()
    sums = open_existing(settings).write_now(sums_by, dimensions, first, last)
    names = [*dimensions, "requests", "input_tokens", "output_tokens", "cost_eur"]
    rows = [[*s.labels.values(), s.requests, s.input_tokens, s.output_tokens, to_eur(s.cost)] for s in sums]
    if as_json:
        click.echo(encode([dict(zip(names, row, strict=True)) for row in rows]))
    else:
        print_table(names, rows)
