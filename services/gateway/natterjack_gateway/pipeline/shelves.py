"""Where stored responses live."""

import contextlib
from collections.abc import Collection, Mapping
from typing import Protocol
from weakref import WeakKeyDictionary

from natterjack_bus import Bus
from natterjack_bus.shelf import MemoryShelf
from natterjack_contracts.errors import Failure
from natterjack_gateway.pipeline.resources import Resources
from natterjack_runtime.settings.responses import ResponsesSettings
from natterjack_store.content import shelf
from natterjack_store.database import Database


class Shelf(Protocol):
    async def put(self, user_id: int, values: Mapping[str, bytes]) -> None: ...

    async def get(self, user_id: int, keys: Collection[str]) -> dict[str, bytes]: ...

    async def remove(self, user_id: int, keys: Collection[str] | None = None) -> None: ...


class DatabaseShelf:
    def __init__(self, database: Database, settings: ResponsesSettings) -> None:
        self._database = database
        self._settings = settings

    async def put(self, user_id: int, values: Mapping[str, bytes]) -> None:
        settings = self._settings
        await self._database.write(shelf.put, user_id, values, settings.kept_seconds, settings.megabytes << 20)

    async def get(self, user_id: int, keys: Collection[str]) -> dict[str, bytes]:
        return await self._database.read(shelf.get, user_id, keys)

    async def remove(self, user_id: int, keys: Collection[str] | None = None) -> None:
        await self._database.write(shelf.remove, user_id, keys)


_in_memory: WeakKeyDictionary[Bus, MemoryShelf] = WeakKeyDictionary()


def shelf_of(gateway: Resources) -> Shelf | None:
    """None when nothing is to be kept."""
    settings, bus = gateway.settings.responses, gateway.jobs.bus
    if settings.keep != "memory":
        return DatabaseShelf(gateway.database, settings) if settings.keep == "database" else None
    if bus not in _in_memory:
        _in_memory[bus] = MemoryShelf(bus, settings.kept_seconds, settings.megabytes)
    return _in_memory[bus]


async def purge_user_responses(gateway: Resources, user_id: int) -> None:
    """For a deleted user."""
    if kept := shelf_of(gateway):
        with contextlib.suppress(Failure):  # then their stored responses expire, and nobody can read them meanwhile
            await kept.remove(user_id)
