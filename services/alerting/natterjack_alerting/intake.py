"""Takes batches from the alerts log into SQL, and releases their notifications once they are ready to go."""

import asyncio
import time

import msgspec

from natterjack_alerting.courier import Courier
from natterjack_alerting.summaries import summarise
from natterjack_bus import Bus, Client
from natterjack_bus.queues import Queues
from natterjack_contracts import subjects
from natterjack_contracts.alerts import decode_batch
from natterjack_runtime.logs import log
from natterjack_runtime.metrics import Counter
from natterjack_runtime.process import spawn
from natterjack_runtime.settings.alerts import AlertSettings
from natterjack_store.alerting import alert_queue
from natterjack_store.alerting.alert_intake import HOLD, Held, take_in
from natterjack_store.database import Database

RECEIVED = Counter("alerts_received", "Alerts taken in: firing, resolved or duplicate.", "status")

Summaries = dict[tuple[str | None, ...], asyncio.Task[str | None]]


class AlertIntake:
    def __init__(
        self, settings: AlertSettings, bus: Bus, database: Database, courier: Courier, chat: Client | None
    ) -> None:
        self._settings = settings
        self._queues = Queues(bus.jetstream)
        self._database = database
        self._courier = courier
        self._chat = chat
        self._releases: set[asyncio.Task[None]] = set()
        self._log_watch: asyncio.Task[None] | None = None
        self._next_in_order = asyncio.Event()
        self._is_awaited = False

    def use(self, settings: AlertSettings, chat: Client | None) -> None:
        self._settings, self._chat = settings, chat

    async def take(self, entries: list[bytes]) -> None:
        for entry in entries:
            try:
                batch = decode_batch(entry)
            except msgspec.DecodeError as error:
                log.error("alerts.unreadable_entry", error=error)  # it must not hold up every alert behind it
                continue
            if (intake := await self._database.write(take_in, batch, self._settings)) is None:
                continue
            for alert in intake.fresh:
                RECEIVED.add(1, alert.status)
            RECEIVED.add(intake.duplicates, "duplicate")
            log.info("alerts.taken", alerts=len(intake.fresh), duplicates=intake.duplicates, queued=len(intake.held))
            summaries: Summaries = {}
            for held in intake.held:
                release = spawn(self._release(held, self._in_order(), self._start_summary(held, summaries)))
                self._releases.add(release)
                release.add_done_callback(self._releases.discard)

    async def finish(self, seconds: float) -> None:
        if self._releases:
            await asyncio.wait(self._releases, timeout=seconds)

    async def _release(self, held: Held, in_order: asyncio.Event, summary: asyncio.Task[str | None] | None) -> None:
        await in_order.wait()
        await self._database.write(alert_queue.release, held.notification_id, await summary if summary else None)
        self._courier.wake(held.destination.key)

    def _start_summary(self, held: Held, started: Summaries) -> asyncio.Task[str | None] | None:
        """Destinations that get the same alerts share one."""
        firing = [alert for alert in held.alerts if alert.status == "firing"]
        destinations = self._settings.destinations()
        for route in self._settings.routes:
            applies = route.summary and held.destination in map(destinations.get, route.notify)
            if self._chat and applies and any(route.accepts(alert.labels) for alert in firing):
                key = (route.summary_model, *(alert.identity for alert in firing))
                if key not in started:
                    started[key] = spawn(summarise(self._chat, route.summary_model, firing))
                return started[key]
        return None

    def _in_order(self) -> asyncio.Event:
        """Set once all that is on the log now is in SQL, which then knows what comes first.

        An earlier entry may be with another worker, or wait to be taken from one that died.
        """
        if self._log_watch is None:
            self._log_watch = spawn(self._watch_log())
        self._is_awaited = True
        return self._next_in_order

    async def _watch_log(self) -> None:
        try:
            while self._is_awaited:
                in_order, self._next_in_order, self._is_awaited = self._next_in_order, asyncio.Event(), False
                await self._wait_for_earlier_entries()
                in_order.set()
        finally:
            self._log_watch = None

    async def _wait_for_earlier_entries(self) -> None:
        give_up, pause = time.monotonic() + HOLD.total_seconds(), 0.002
        last: int | None = None
        while time.monotonic() < give_up:
            await asyncio.sleep(pause)
            pause = min(pause * 2, 0.25)
            if state := await self._queues.look(subjects.log_stream(subjects.ALERTS)):
                last = last or state.last_seq
                if state.is_read_through(last):
                    return
