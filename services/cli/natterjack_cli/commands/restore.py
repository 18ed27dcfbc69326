from typing import IO

import click

from natterjack_cli.options import with_settings
from natterjack_runtime.logs import configure_logs
from natterjack_runtime.settings import Settings
from natterjack_store.backup import BackupError, restore_backup

OTHER_KEY = """\
Warning: the backup was made under another secret key. API keys and passwords work, but users must sign in again, old
signed links fail, and stored provider credentials can't be read. Put the old key in place before you start, or run
`natterjack rekey` with it."""


@click.command()
@click.argument("file", type=click.File("rb"))
@with_settings
def restore(settings: Settings, file: IO[bytes]) -> None:
    """Fill an empty database and its blob store from the backup FILE, or from standard input for -."""
    configure_logs(settings, "restore")
    try:
        restored = restore_backup(settings, file)
    except BackupError as error:
        raise click.ClickException(f"{error} Nothing was restored.") from None
    except OSError as error:
        raise click.ClickException(f"Can't read the backup: {error.strerror}.") from None
    click.echo(f"Restored {restored.summary}.")
    if not restored.has_same_key:
        click.echo(OTHER_KEY, err=True)
