import click

from natterjack_cli.options import with_settings
from natterjack_runtime.settings import Settings
from natterjack_store.migrate import open_database


@click.command()
@with_settings
def migrate(settings: Settings) -> None:
    """Bring the database's schema up to date."""
    open_database(settings).close()
    click.echo("The database is up to date.")
