"""The database, opened on first use: SQLAlchemy is slow to load, and web search needs none."""

import asyncio
from typing import TYPE_CHECKING

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.settings import Settings, StartError

if TYPE_CHECKING:
    from natterjack_store.database import Database


class LazyDatabase:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._opening = asyncio.Lock()
        self._database: Database | None = None

    async def open(self) -> "Database":
        async with self._opening:
            if self._database is None:
                self._database = await asyncio.to_thread(self._open)
        return self._database

    def close(self) -> None:
        if self._database:
            self._database.close()

    def _open(self) -> "Database":
        from natterjack_store.migrate import open_database

        try:
            return open_database(self._settings)
        except StartError:
            raise Failure(Code.UNAVAILABLE, "The search worker can't open the database.", retry_after=2) from None
