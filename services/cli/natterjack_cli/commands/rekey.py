from typing import IO

import click

from natterjack_cli.install import open_existing
from natterjack_cli.options import with_settings
from natterjack_runtime.secrets import secret_key
from natterjack_runtime.settings import Settings
from natterjack_store.rekeying import move_to_key


@click.command()
@click.option(
    "--old-key-file",
    type=click.File(errors="replace"),
    metavar="FILE",
    help="A file with the old secret key, or - for standard input. Default: ask for it.",
)
@with_settings
def rekey(settings: Settings, old_key_file: IO[str] | None) -> None:
    """After the secret key has changed, encrypt stored credentials again under the new one."""
    database = open_existing(settings)
    old = (old_key_file.read() if old_key_file else click.prompt("The old secret key", hide_input=True)).strip()
    if not old:
        raise click.ClickException("The old secret key is empty.")
    if old == (new := secret_key(settings)):
        raise click.ClickException("That is the current secret key. Put the new one in its place first.")
    done = database.write_now(move_to_key, old, new)
    click.echo(f"Stored credentials: {done.moved} encrypted again, {done.current} already under the current key.")
    if done.old_first_key:
        click.echo(
            "The API key that `up` used to print still works, and the old secret key gives it away. "
            f"Once no client uses it, run: natterjack keys revoke {done.old_first_key}"
        )
    if done.unreadable:
        raise click.ClickException(f"Neither key opens {done.unreadable} of them, which are unchanged. Try another.")
