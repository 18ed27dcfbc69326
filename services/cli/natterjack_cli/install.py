"""What a command finds in the data folder. A mistyped --data must not pass for an empty install."""

from pathlib import Path

import click

from natterjack_runtime.settings import Settings, StartError
from natterjack_store.database import Database
from natterjack_store.engines import database_url
from natterjack_store.migrate import open_database


def open_existing(settings: Settings) -> Database:
    if path := absent_sqlite_file(settings):
        raise StartError(f"There is no database at {path}. Check --data and --config, or run `natterjack up` first.")
    return open_database(settings)


def open_or_create(settings: Settings) -> Database:
    """For commands that may prepare an install before its first start."""
    path = absent_sqlite_file(settings)
    database = open_database(settings)
    if path:
        click.secho(f"Warning: there was no database at {path}, so a new one was made.", fg="yellow", err=True)
    return database


def absent_sqlite_file(settings: Settings) -> Path | None:
    if settings.database_url is None:
        path = settings.data_folder / "natterjack.db"
    elif (url := database_url(settings)).drivername == "sqlite":
        path = Path(url.database or "")
    else:
        return None
    return None if path.exists() else path
