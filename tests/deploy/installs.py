"""An install's database and blobs, as the commands and the store see them."""

import asyncio
import subprocess
from contextlib import closing

import sqlalchemy as sa

from natterjack_runtime.settings import load_settings
from natterjack_store.backup.rows import copied_tables
from natterjack_store.blobs import open_blobs
from natterjack_store.content.files import blob_namespace
from natterjack_store.migrate import open_database
from tests.harness.processes import clean_environment
from tests.harness.stack import NATTERJACK, SECRET_KEY


class Install:
    def __init__(self, folder, **variables):
        self.folder = folder
        self.variables = {"NATTERJACK_DATA": str(folder / "data"), "NATTERJACK_SECRET_KEY": SECRET_KEY, **variables}
        self.settings = load_settings(environ=self.variables)

    def run(self, *arguments, **options):
        command = [*NATTERJACK, *map(str, arguments)]
        env = clean_environment(**self.variables)
        return subprocess.run(command, env=env, capture_output=True, timeout=120, **options)

    def write(self, query, *arguments):
        with closing(open_database(self.settings)) as database:
            return database.write_now(query, *arguments)

    def rows(self):
        def read(session):
            lasting = (table for table in copied_tables() if table.name != "counters")
            return {table.name: sorted(map(repr, session.execute(sa.select(table)))) for table in lasting}

        return self.write(read)

    def blobs(self):
        return closing(open_blobs(self.settings, self.write(blob_namespace)))

    def blob_keys(self):
        async def keys(blobs):
            return {blob.key async for page in blobs.pages() for blob in page}

        with self.blobs() as blobs:
            return asyncio.run(keys(blobs))
