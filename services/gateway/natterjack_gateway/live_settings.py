"""Keeps this gateway and the workers on the last version of the stored providers and models."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from natterjack_bus import Client
from natterjack_bus.settings_feed import offer_stored, tell_to_fetch
from natterjack_contracts.catalog import WORKER_FOR_TASK
from natterjack_contracts.errors import Failure
from natterjack_contracts.settings import Fields, SettingsState, Stored
from natterjack_runtime.logs import log
from natterjack_runtime.process import every, running
from natterjack_runtime.settings.live import LiveSettings
from natterjack_store.database import Database
from natterjack_store.stored_entries import open_entries, stored_version

LOOK_SECONDS = 2  # for another gateway's change, which that gateway tells the workers of at once
SPREAD_SECONDS = 5
UNREADABLE = "Its secrets were encrypted with another secret key. Run `natterjack rekey`, or enter them again."


class StoredKeeper:
    def __init__(self, live: LiveSettings, database: Database, secret_key: str, jobs: Client) -> None:
        self.live = live
        self.unreadable: dict[str, Fields] = {}
        self.changing = asyncio.Lock()
        self._database = database
        self._secret_key = secret_key
        self._jobs = jobs
        self._reading = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        await self.read()
        await offer_stored(self._jobs.bus.link, self._read_or_recall)
        async with running(every(LOOK_SECONDS, self.catch_up)):
            yield

    async def read(self) -> Stored:
        async with self._reading:
            if await self._database.poll(stored_version) != self.live.state.version:
                opened = await self._database.read(open_entries, self._secret_key)
                for name in opened.unreadable.keys() - self.unreadable.keys():
                    log.warning("settings.left_out", entry=f"providers.{name}", reason=UNREADABLE)
                self.unreadable = opened.unreadable
                await self.live.adopt(opened.stored)
        return self.live.stored

    async def catch_up(self) -> None:
        await self._read_or_recall()
        self.tell_workers()

    def tell_workers(self) -> None:
        for node in self.behind():
            tell_to_fetch(self._jobs.bus.link, node)

    async def spread(self) -> None:
        """After a change: waits until the workers have it, so that the caller's next request finds it."""
        await self.catch_up()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(SPREAD_SECONDS):
                while self.behind():  # noqa: ASYNC110 (beats arrive with no event to wait for)
                    await asyncio.sleep(0.02)

    def worker_states(self) -> dict[str, SettingsState]:
        """By node. A worker of an older release has none."""
        return {beat.node: beat.settings for beat in self._jobs.fleet.available() if beat.settings}

    def has_reached(self, kind: str) -> bool:
        """Whether the workers of this kind have had any version yet."""
        beats = self._jobs.fleet.available() if kind in WORKER_FOR_TASK.values() else []
        return not any(beat.kind == kind and beat.settings and beat.settings.version is None for beat in beats)

    def behind(self) -> list[str]:
        return [
            beat.node
            for beat in self._jobs.fleet.available()
            if beat.kind in WORKER_FOR_TASK.values()
            and beat.settings
            and beat.settings.version != self.live.state.version
        ]

    async def _read_or_recall(self) -> Stored:
        """While the database is down, a worker that starts gets what this gateway last read."""
        with contextlib.suppress(Failure, TimeoutError):
            async with asyncio.timeout(1):
                await self.read()
        return self.live.stored
