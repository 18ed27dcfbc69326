import click

from natterjack_cli.commands.keys import as_json, encode
from natterjack_cli.install import open_existing
from natterjack_cli.limit_options import from_options
from natterjack_cli.options import with_settings
from natterjack_cli.terminal import print_table
from natterjack_runtime.settings import Settings
from natterjack_store.identity.audit import AuditEntry, AuditFilter, list_entries


@click.command()
@click.option("--target", help="The id of a key, user or team, or a model's name.")
@click.option("--action", help="An action such as key.rotate, or a group of actions such as key.")
@click.option("--actor-id", help="The user who made the change.")
@click.option("--limit", metavar="N", help="The most rows to show. Default: 100.")
@as_json
@with_settings
def audit(settings: Settings, as_json: bool, **options: str | None) -> None:
    """List who changed which key, user, team or model, newest first."""
    found = open_existing(settings).write_now(list_entries, from_options(options, AuditFilter))
    if as_json:
        click.echo(encode(found))
        return
    print_table(
        ["time (UTC)", "who", "action", "target", "changes"],
        [[f"{entry.at:%F %T}", entry.actor, entry.action, entry.target, _changes(entry)] for entry in found],
    )


def _changes(entry: AuditEntry) -> str:
    return ", ".join(f"{name}: {change['from']} -> {change['to']}" for name, change in entry.changes.items())
