"""The webhook for Alertmanager. It says 200 only once NATS has the alerts on disk."""

import asyncio
import contextlib
import time

from msgspec import Struct
from msgspec.msgpack import encode

from natterjack_contracts import subjects
from natterjack_contracts.alerts import AlertBatch
from natterjack_contracts.errors import Failure
from natterjack_gateway.apis.erni.webhook_payload import WebhookPayload, to_batches
from natterjack_gateway.apis.erni.webhook_token import read_authentic_body
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.decoding import parse_json
from natterjack_gateway.edge.routes import route
from natterjack_gateway.state import Gateway
from natterjack_protocols.fields import convert
from natterjack_store.alerting.alert_queue import Progress, progress_of
from natterjack_store.sql import now

_DEPLOYED_PATHS = ("/webhook", *(f"/webhook/{name}" for name in ("critical", "warning", "gpu", "ai", "database")))


class WebhookReceipt(Struct):
    status: str
    message: str
    alert_count: int
    notifications_sent: int
    notifications_queued: int
    timestamp: str


@route("POST", "/webhooks/prometheus", *_DEPLOYED_PATHS, access="public", body=WebhookPayload, reply=WebhookReceipt)
async def receive_alerts(request: Call) -> WebhookReceipt:
    """Take alerts from Alertmanager or Grafana. It needs the alerts token, not an API key."""
    payload = convert(parse_json(await read_authentic_body(request)), WebhookPayload)
    received_at = now()
    batches = to_batches(payload, received_at)
    for batch in batches:
        await request.gateway.jobs.bus.logs.append(subjects.ALERTS, encode(batch))
    progress = await _watch(request.gateway, batches)
    return WebhookReceipt(
        status="success",
        message="Alert received and processed",
        alert_count=len(payload.alerts),
        notifications_sent=progress.sent,
        notifications_queued=progress.queued,
        timestamp=time.strftime("%Y-%m-%dT%H:%M:%SZ", received_at.utctimetuple()),
    )


async def _watch(gateway: Gateway, batches: list[AlertBatch]) -> Progress:
    """Until a worker says otherwise, all that the routes ask for counts as queued."""
    settings = gateway.settings.alerts
    progress = Progress(0, sum(len(settings.sort_by_destination(batch.alerts)) for batch in batches), settled=False)
    if not batches or "alerting" not in gateway.jobs.fleet.serving:
        return progress
    pause = 0.02
    with contextlib.suppress(TimeoutError, Failure):  # the alerts are safe, whatever the database does
        async with asyncio.timeout(settings.wait_seconds):
            while not progress.settled:
                await asyncio.sleep(pause)
                pause = min(pause * 1.5, 0.2)
                if found := await gateway.database.read(progress_of, [batch.id for batch in batches]):
                    progress = found
    return progress
