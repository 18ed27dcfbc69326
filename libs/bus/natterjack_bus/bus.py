"""A process's place on the bus."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from natterjack_bus.durable import Logs, UsageRecorder
from natterjack_bus.jetstream import JetStream
from natterjack_bus.link import Link
from natterjack_bus.majority import stay_with_majority
from natterjack_bus.wire import TICK_SECONDS
from natterjack_runtime.logs import log
from natterjack_runtime.process import running, until_beat
from natterjack_runtime.settings import Settings


class Bus:
    def __init__(self, settings: Settings, service: str) -> None:
        self.settings = settings.bus
        self.link = Link(settings, service)
        self.jetstream = JetStream(self.link, settings.bus)
        self.logs = Logs(self.link, self.jetstream)
        self.usage = UsageRecorder(self.logs)
        # Silence is counted in ticks, not seconds, so that a process that was paused does not think all others dead.
        self.on_tick: list[Callable[[], None]] = []

    @classmethod
    @asynccontextmanager
    async def open(cls, settings: Settings, service: str) -> AsyncIterator["Bus"]:
        """Connects in the background; `link.wait_connected()` waits for it."""
        bus = cls(settings, service)
        async with (
            bus.link.open(),
            running(bus.usage.run()),
            running(bus._tick()),
            running(stay_with_majority(bus.link, bus.jetstream)),
        ):
            try:
                yield bus
            finally:
                await bus.usage.flush(10)

    async def _tick(self) -> None:
        while True:
            # On the clock's whole seconds, so that NATS and the gateways wake once for all the beats.
            await asyncio.sleep(until_beat(TICK_SECONDS, TICK_SECONDS, early=TICK_SECONDS / 2))
            for callback in self.on_tick:
                try:
                    callback()
                except Exception as error:
                    log.error("bus.tick_failed", error=error)
