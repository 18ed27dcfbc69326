"""The settings of a running process: the file as it changes, with the entries that admins have stored."""

import asyncio
import signal
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, TypeAlias

import msgspec
from msgspec.structs import replace

from natterjack_contracts.settings import SettingsState, Stored
from natterjack_runtime.hangups import Hangups
from natterjack_runtime.logs import log
from natterjack_runtime.process import Shutdown, spawn
from natterjack_runtime.settings.root import Settings
from natterjack_runtime.settings.section import StartError
from natterjack_runtime.settings.source import Source
from natterjack_runtime.settings.stored import blamed_for, with_stored

# Given new settings, and the file's part of them, it builds all that they need or raises a StartError.
# What it returns puts them to use, and can't fail.
Switch: TypeAlias = Callable[[], None]
Prepare: TypeAlias = Callable[[Settings, Settings], Awaitable[Switch]]

MOST_REPORTED = 20  # the state travels in every beat


class LiveSettings:
    def __init__(self, settings: Settings, source: Source | None = None) -> None:
        """Without a `source`, only the stored entries change."""
        self.current = self.file = settings
        self.stored = Stored()
        self.left_out: dict[str, str] = {}
        self.state = SettingsState()
        self._users: list[Prepare] = []
        self._source = source
        self._at_start = settings
        self._fixed_at_start = _fixed_part(settings)
        self._changing = asyncio.Lock()

    async def use(self, prepare: Prepare) -> None:
        """Has `prepare` follow the settings from here on, beginning with the current ones."""
        async with self._changing:
            self._users.append(prepare)
            await self._apply(self.file, self.stored)

    def watch(self, each_second: list[Callable[[], None]], shutdown: Shutdown) -> None:
        """Reloads on SIGHUP and when the file changes."""
        hangups = Hangups()

        def on_hangup() -> None:
            hangups.note()
            spawn(self.reload())

        def look() -> None:
            if hangups.terminal_closed():
                shutdown.on_signal(signal.SIGINT)
            if self._source and self._source.has_changed() and not self._changing.locked():
                spawn(self.reload())

        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, on_hangup)
        each_second.append(look)

    async def reload(self) -> None:
        if (source := self._source) is None:
            return
        async with self._changing:
            last_good = source.written
            try:
                written = source.load()
                await self._apply(self._with_live_part(written), self.stored)
            except StartError as error:
                source.written = last_good
                self.state = replace(self.state, problem=str(error)[:1000])
                log.error("settings.refused", reason=str(error), advice="The last good settings stay in use.")
                return
            waiting = tuple(_differences(self._fixed_at_start, _fixed_part(written)))[:MOST_REPORTED]
            self.state = replace(self.state, problem="", needs_restart=waiting)
            log.info("settings.reloaded")
            if waiting:
                log.warning("settings.restart_needed", settings=", ".join(waiting))

    async def adopt(self, stored: Stored) -> None:
        async with self._changing:
            if (stored.providers, stored.models) != (self.stored.providers, self.stored.models):
                await self._apply(self.file, stored)
            self.stored = stored
            self.state = replace(self.state, version=stored.version)

    async def rehearse(self, stored: Stored) -> dict[str, str]:
        """What would be left out of `stored`, and why. Nothing changes."""
        async with self._changing:
            _, left_out, _ = await self._prepare(self.file, stored)
            return left_out

    async def _apply(self, file: Settings, stored: Stored) -> None:
        self.current, left_out, switches = await self._prepare(file, stored)
        for switch in switches:
            switch()
        for key, reason in left_out.items() - self.left_out.items():
            log.warning("settings.left_out", entry=key, reason=reason)
        self.file, self.left_out = file, left_out
        self.state = replace(self.state, left_out=tuple(left_out.items())[:MOST_REPORTED])

    async def _prepare(self, file: Settings, stored: Stored) -> tuple[Settings, dict[str, str], list[Switch]]:
        """A stored entry that can't work is left out, so that it never holds up the file or the other entries."""
        unusable: dict[str, str] = {}
        while True:
            usable = Stored(
                providers={name: p for name, p in stored.providers.items() if f"providers.{name}" not in unusable},
                models={name: model for name, model in stored.models.items() if f"models.{name}" not in unusable},
            )
            try:
                widened = self._source and usable.models and self._source.also_calling(usable.models)
                settings, left_out = with_stored(self._with_live_part(widened) if widened else file, usable)
                return settings, left_out | unusable, [await prepare(settings, file) for prepare in self._users]
            except StartError as error:
                if not (blamed := blamed_for(error, usable)):
                    raise
                unusable |= dict.fromkeys(blamed, str(error))

    def _with_live_part(self, new: Settings) -> Settings:
        old = self._at_start
        return replace(
            old,
            providers=new.providers,
            models=new.models,
            alerts=replace(old.alerts, routes=new.alerts.routes),
            chat=replace(old.chat, eur_per_usd=new.chat.eur_per_usd),
        )


def _fixed_part(settings: Settings) -> dict[str, Any]:
    """What `_with_live_part` leaves as it was at the start."""
    fixed: dict[str, Any] = msgspec.to_builtins(replace(settings, providers={}, models={}))
    del fixed["alerts"]["routes"], fixed["chat"]["eur_per_usd"]
    return fixed


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key
