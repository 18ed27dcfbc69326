"""Alerts go from their log into SQL, and from there to each destination."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

from natterjack_alerting.courier import Courier
from natterjack_alerting.intake import AlertIntake
from natterjack_bus import Client, Worker
from natterjack_contracts import subjects
from natterjack_runtime.metrics import Gauge
from natterjack_runtime.process import every, running
from natterjack_runtime.settings import Settings
from natterjack_runtime.settings.alerts import AlertSettings
from natterjack_runtime.settings.live import Switch
from natterjack_store.alerting import alert_history, alert_queue
from natterjack_store.database import Database
from natterjack_store.migrate import open_database
from natterjack_store.once import is_first

if TYPE_CHECKING:
    from natterjack_alerting.channel import Channel

UNDELIVERED = Gauge("alert_notifications", "Notifications that are pending or have failed.", "destination", "state")
UPKEEP_SECONDS = 15


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    alerts = settings.alerts
    async with AsyncExitStack() as stack:
        database = stack.enter_context(closing(open_database(settings)))
        for_chat = await stack.enter_async_context(AsyncExitStack())
        chat: Client | None = None
        courier = Courier(database, [], alerts.retry_seconds)
        await stack.enter_async_context(courier.open())
        intake = AlertIntake(alerts, worker.bus, database, courier, chat)
        stack.push_async_callback(intake.finish, seconds=5)

        def switch(new: AlertSettings, channels: list["Channel"]) -> None:
            nonlocal alerts
            alerts = new
            courier.use(channels)
            intake.use(new, chat)

        async def prepare(new: Settings, _: Settings) -> Switch:
            nonlocal chat
            if chat is None and any(route.summary for route in new.alerts.routes):
                chat = await for_chat.enter_async_context(Client.open(worker.bus))
            return partial(switch, new.alerts, await asyncio.to_thread(open_channels, new.alerts))

        async def keep_up() -> None:
            await _keep_up(database, alerts)

        await worker.follow_settings(settings, prepare)
        await keep_up()
        await stack.enter_async_context(running(every(UPKEEP_SECONDS, keep_up)))
        worker.needs.append(database.answers)
        may_repair = partial(is_first, database, "repair of the alerts log", 10)
        reading = worker.bus.logs.consume(subjects.ALERTS, intake.take, gather_seconds=0, is_first=may_repair)
        await stack.enter_async_context(running(reading))
        yield


def open_channels(settings: AlertSettings) -> list["Channel"]:
    if not settings.routes:
        return []
    from natterjack_alerting.channel import Channel  # Apprise is slow to load

    return [Channel(url, destination) for url, destination in settings.destinations().items()]


async def _keep_up(database: Database, settings: AlertSettings) -> None:
    destinations = settings.destinations().values()
    counts = {}
    if await database.poll(alert_history.has_any):
        await database.write(alert_queue.fail_orphans, [destination.key for destination in destinations])
        # Duplicates are told by the history.
        age = max(timedelta(days=settings.retention_days), timedelta(seconds=settings.duplicate_seconds))
        while await database.write(alert_history.forget_older_than, age):
            pass
        counts = await database.read(alert_queue.count_undelivered)
    UNDELIVERED.values.clear()
    for destination in destinations:
        for state in ("pending", "failed"):
            UNDELIVERED.set(0, destination.name, state)
    for labels, count in counts.items():
        UNDELIVERED.set(count, *labels)
