"""Tells the alerting worker of budgets that run low and of keys that will expire."""

import time

from msgspec.msgpack import encode

from natterjack_contracts import subjects
from natterjack_contracts.alerts import Alert, AlertBatch
from natterjack_gateway.pipeline.resources import Resources
from natterjack_store.alerting import notices
from natterjack_store.identity.access import Allowance
from natterjack_store.sql import now

WATCH_SECONDS = 20  # after an account's last request, for the ledger to book it


class Notices:
    """Several gateways may send the same one. They give it the same id, and the alerting worker takes an id once."""

    def __init__(self, gateway: Resources) -> None:
        self._gateway = gateway
        self._watched: dict[str, tuple[Allowance, float]] = {}
        self._refused: set[Allowance] = set()

    async def check_budgets(self) -> None:
        admission, moment = self._gateway.admission, time.monotonic()
        self._watched = {account: seen for account, seen in self._watched.items() if seen[1] > moment - WATCH_SECONDS}
        self._watched |= {
            a: (allowance, moment) for a, allowance in (admission.charged | admission.out_of_budget).items()
        }
        self._refused = {a for a in self._refused if a.account in self._watched} | {*admission.out_of_budget.values()}
        admission.charged, admission.out_of_budget = {}, {}
        if self._watched and self._is_heard:
            allowances = [allowance for allowance, _ in self._watched.values()]
            await self._send(await self._gateway.database.read(notices.budget_alerts, allowances, self._refused))

    async def check_expiries(self) -> None:
        days, database = self._gateway.settings.alerts.key_expiry_days, self._gateway.database
        if days and self._is_heard and await database.poll(notices.does_any_key_expire):
            await self._send(await database.read(notices.expiry_alerts, days))

    @property
    def _is_heard(self) -> bool:
        """With no route and no worker, they would only pile up in NATS."""
        return bool(self._gateway.settings.alerts.routes) or "alerting" in self._gateway.jobs.fleet.serving

    async def _send(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            batch = AlertBatch(alert.identity, now(), [alert], group=alert.labels.get("id", "server"))
            await self._gateway.jobs.bus.logs.append(subjects.ALERTS, encode(batch))
            await self._gateway.database.write(notices.mark_sent, alert.identity)
