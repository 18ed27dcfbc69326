import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import click

from natterjack_cli.options import with_settings
from natterjack_runtime.logs import configure_logs
from natterjack_runtime.settings import Settings
from natterjack_store.backup import BackupError, write_backup


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True))
@click.option("--skip-missing", is_flag=True, help="Continue if a stored file is missing from the blob store.")
@with_settings
def backup(settings: Settings, file: str, skip_missing: bool) -> None:
    """Back up the database and stored files to FILE (- for standard output). Natterjack can keep running."""
    configure_logs(settings, "backup")
    try:
        with _standard_output() if file == "-" else _new_file(Path(file)) as output:
            summary = write_backup(settings, output, skip_missing=skip_missing)
    except BackupError as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        raise click.ClickException(f"Can't write the backup to {file}: {error.strerror}.") from None
    place = "the secret_key setting" if settings.secret_key else settings.data_folder / "secret_key"
    click.echo(f"Backed up {summary}.", err=True)
    click.echo(f"It does not hold the secret key, which stored credentials need. Keep {place} too.", err=True)


@contextmanager
def _standard_output() -> Iterator[IO[bytes]]:
    if sys.stdout.isatty():
        raise BackupError("Standard output is a terminal. Redirect it, and give Docker -T and kubectl no -t.")
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


@contextmanager
def _new_file(path: Path) -> Iterator[IO[bytes]]:
    """It appears whole or not at all, and only its owner can read it."""
    if path.exists():
        raise BackupError(f"{path} exists already. Choose another name.")
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f"{path.name}.", suffix=".part")
    try:
        with open(descriptor, "wb") as output:
            yield output
            output.flush()
            os.fsync(descriptor)
        os.rename(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
