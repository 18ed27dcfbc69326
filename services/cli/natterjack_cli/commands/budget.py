import click

from natterjack_cli.commands.keys import as_json, encode
from natterjack_cli.install import open_existing
from natterjack_cli.limit_options import from_options, with_limits
from natterjack_cli.options import with_settings
from natterjack_cli.terminal import print_table
from natterjack_runtime.settings import Settings
from natterjack_store.spending import limits


@click.command()
@with_limits
@as_json
@with_settings
def budget(settings: Settings, as_json: bool, **options: str | None) -> None:
    """Show or set the budget and rate limits for the whole server. Use `none` to remove a limit."""
    database = open_existing(settings)
    if any(value is not None for value in options.values()):
        database.write_now(limits.set_server_limits, from_options(options, limits.LimitsUpdate))
    state = database.write_now(limits.get_server_limits)
    if as_json:
        click.echo(encode(state))
        return
    print_table(
        ["spent EUR", "budget EUR", "period", "rpm", "tpm", "concurrency"],
        [[state.spent_eur, state.budget_eur, state.budget_period, state.rpm, state.tpm, state.concurrency]],
    )
