import click
import msgspec

from natterjack_cli.install import open_existing, open_or_create
from natterjack_cli.model_names import doubts_about
from natterjack_cli.options import with_settings
from natterjack_cli.terminal import print_table, printable
from natterjack_protocols.fields import convert
from natterjack_runtime.settings import Settings
from natterjack_store import keys as stored

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
encode = msgspec.json.Encoder(decimal_format="number").encode


@click.group()
def keys() -> None:
    """Create, list and revoke API keys."""


@keys.command()
@click.argument("name", required=False)
@click.option("--name", "named", help="The same as NAME.")
@click.option("--budget-eur", metavar="EUR", help="The most that it may spend.")
@click.option("--budget-period", type=click.Choice(["total", "monthly"]), help="Default: total.")
@click.option("--rpm", type=int, help="Requests a minute.")
@click.option("--tpm", type=int, help="Tokens a minute.")
@click.option("--concurrency", type=int, help="Requests at once.")
@click.option("--models", help="The models that it may use, separated by commas. Default: all.")
@click.option("--user-id", type=int, help="Its owner. Default: a user of its own.")
@as_json
@with_settings
def create(
    settings: Settings, name: str | None, named: str | None, models: str | None, as_json: bool, **limits: object
) -> None:
    """Create a key. Its secret is shown this once."""
    given = {option: value for option, value in limits.items() if value is not None}
    given |= {"name": name or named or "unnamed", "models": [m.strip() for m in models.split(",")] if models else None}
    wanted = convert(given, stored.KeyCreate)
    key = open_or_create(settings).write_now(stored.create_key, wanted)
    for doubt in doubts_about(wanted.models or [], settings):
        click.secho(f"Warning: {printable(doubt)}", fg="yellow", err=True)
    if not as_json:
        click.echo(f"Created {key.id}. Its secret is shown only now:", err=True)
    click.echo(encode(key) if as_json else key.key)


@keys.command("list")
@as_json
@with_settings
def list_keys(settings: Settings, as_json: bool) -> None:
    """List the keys and what each has spent."""
    found = open_existing(settings).write_now(stored.list_keys)
    if as_json:
        click.echo(encode(found))
        return
    print_table(
        ["id", "name", "spent EUR", "budget EUR", "requests", "state"],
        [[k.id, k.name, k.spent_eur, k.budget_eur, k.requests, "revoked" if k.revoked else "active"] for k in found],
    )


@keys.command()
@click.argument("key_id", metavar="ID")
@with_settings
def revoke(settings: Settings, key_id: str) -> None:
    """Revoke a key. Every gateway refuses it within two seconds."""
    open_existing(settings).write_now(stored.revoke_key, key_id)
    click.echo(f"Revoked {key_id}.")
