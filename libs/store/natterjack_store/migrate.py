"""Brings a database up to date. Any number of processes may try at once."""

import importlib
import pkgutil
from pathlib import Path

import sqlalchemy as sa
from sqlmodel import Session, SQLModel

from natterjack_contracts.errors import Failure
from natterjack_runtime.settings import Settings, StartError
from natterjack_store import tables
from natterjack_store.database import Database
from natterjack_store.sql import is_sqlite, lock

MIGRATIONS = Path(__file__).parent / "migrations"


def open_database(settings: Settings) -> Database:
    """A database whose schema is this release's or newer."""
    database = Database(settings)
    try:
        database.write_now(_migrate)
    except Failure:
        address = database.engine.url.set(query={}).render_as_string()
        raise StartError(f"Can't open the database {address}. Check database_url, and that it is up.") from None
    return database


def all_tables() -> sa.MetaData:
    for module in pkgutil.iter_modules(tables.__path__):
        importlib.import_module(f"{tables.__name__}.{module.name}")
    return SQLModel.metadata


def _migrate(session: Session) -> None:
    lock(session, ["migrate"])
    connection = session.connection()
    if sa.inspect(connection).has_table("alembic_version"):
        # Revisions are numbered in one line. A higher one is a newer replica's, during a rollout.
        newest = max(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))
        if session.scalar(sa.text("SELECT max(version_num) FROM alembic_version")) >= newest:
            return
    if not is_sqlite(session):
        session.execute(sa.text("SET LOCAL idle_in_transaction_session_timeout = 0"))
    # Imported late: most starts have nothing to do, and Alembic is slow to load.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "heads")
