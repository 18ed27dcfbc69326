import click
import msgspec

from natterjack_cli.install import open_existing, open_or_create
from natterjack_cli.limit_options import PERIODS, from_options, with_limits
from natterjack_cli.model_names import doubts_about
from natterjack_cli.options import Command, with_settings
from natterjack_cli.terminal import print_table, printable
from natterjack_runtime.settings import Settings
from natterjack_store.identity import keys as stored

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
encode = msgspec.json.Encoder(decimal_format="number").encode


def with_key_options(command: Command) -> Command:
    options = (
        click.option("--models", help="The models that it may use, separated by commas. Default: all."),
        click.option("--team-id", help="The team that pays for it. Its owner becomes a member."),
        click.option(
            "--expires-at", metavar="TIME", help="When it expires, such as 2027-01-31T00:00:00Z. Default: never."
        ),
        click.option("--end-user-budget-eur", metavar="EUR", help="The most that each of its end users may spend."),
        click.option(
            "--end-user-budget-period",
            type=PERIODS,
            help="The period that an end user's budget covers. Initially: total.",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return with_limits(command)


@click.group()
def keys() -> None:
    """Create, list, change, rotate and revoke API keys."""


@keys.command()
@click.argument("name", required=False)
@click.option("--name", "named", help="The same as NAME.")
@with_key_options
@click.option("--user-id", type=int, help="Its owner. Default: a user of its own.")
@as_json
@with_settings
def create(
    settings: Settings, name: str | None, named: str | None, models: str | None, as_json: bool, **limits: object
) -> None:
    """Create a key. Its secret is shown only once."""
    wanted = from_options(limits | {"name": name or named or "unnamed", "models": models or None}, stored.KeyCreate)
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
        [[k.id, k.name, k.spent_eur, k.budget_eur, k.requests, _state(k)] for k in found],
    )


@keys.command()
@click.argument("key_id", metavar="ID")
@with_settings
def revoke(settings: Settings, key_id: str) -> None:
    """Revoke a key. Every gateway refuses it within two seconds."""
    open_existing(settings).write_now(stored.revoke_key, key_id)
    click.echo(f"Revoked {key_id}.")


@keys.command()
@click.argument("key_id", metavar="ID")
@click.option("--name", help="Its name.")
@with_key_options
@with_settings
def update(settings: Settings, key_id: str, **options: str | None) -> None:
    """Change a key. Use `none` to remove a limit."""
    open_existing(settings).write_now(stored.update_key, key_id, from_options(options, stored.KeyUpdate))
    click.echo(f"Changed {key_id}.")


@keys.command()
@click.argument("key_id", metavar="ID")
@click.option("--grace-seconds", metavar="N", help="How long the old secret keeps working. Default: 0.")
@click.option("--expires-at", metavar="TIME", help="A new expiry time, or `none`. Default: unchanged.")
@as_json
@with_settings
def rotate(settings: Settings, key_id: str, as_json: bool, **options: str | None) -> None:
    """Give a key a new secret, which is shown only once. Its spending and limits are kept."""
    key = open_existing(settings).write_now(stored.rotate_key, key_id, from_options(options, stored.Rotation))
    click.echo(encode(key) if as_json else key.key)


def _state(key: stored.Key) -> str:
    return "revoked" if key.revoked else "expired" if key.expired else "active"
