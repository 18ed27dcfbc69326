"""Alertmanager's and Grafana's payload into entries for the alerts log.

Alertmanager does not repeat a call that got a 4xx, so what is too long is cut and not refused.
"""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from itertools import islice
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from msgspec.msgpack import encode

from natterjack_contracts.alerts import Alert, AlertBatch, AlertStatus
from natterjack_contracts.errors import invalid

MAX_ALERTS = 20_000
ALERTS_PER_BATCH = 200
MAX_BATCH_BYTES = 800 * 1024
MAX_ALERT_BYTES = 256 * 1024
_LINK = re.compile(r"https?://[\w.:\[\]-]{1,260}([/?#].{0,8000})?", re.ASCII | re.IGNORECASE)
_LINK_ANNOTATIONS = {"runbook_url": "Runbook", "runbook": "Runbook", "dashboard_url": "Dashboard"}


class WebhookAlert(Struct, rename="camel"):
    labels: dict[str, Any]
    status: AlertStatus | None = None
    annotations: dict[str, Any] | None = None
    starts_at: str | None = None
    ends_at: str | None = None
    fingerprint: str | None = None
    source_url: str | None = msgspec.field(default=None, name="generatorURL")
    # Grafana adds these.
    dashboard_url: str | None = msgspec.field(default=None, name="dashboardURL")
    panel_url: str | None = msgspec.field(default=None, name="panelURL")
    silence_url: str | None = msgspec.field(default=None, name="silenceURL")
    values: dict[str, Any] | None = None


class WebhookPayload(Struct, rename="camel"):
    alerts: Annotated[list[WebhookAlert], Meta(max_length=MAX_ALERTS)]
    status: str | None = None
    receiver: str | None = None
    group_key: str | None = None
    truncated_alerts: Annotated[int, Meta(ge=0, le=2**53)] | None = None
    external_url: str | None = msgspec.field(default=None, name="externalURL")


def to_batches(payload: WebhookPayload, received_at: datetime) -> list[AlertBatch]:
    usual: AlertStatus = "resolved" if payload.status == "resolved" else "firing"
    alerts = [_to_alert(given, usual, f"alerts[{index}]") for index, given in enumerate(payload.alerts)]
    group, receiver = _hash(payload.group_key), (payload.receiver or "")[:256]
    batches = [
        AlertBatch(os.urandom(16).hex(), received_at, part, group, receiver, _link(payload.external_url))
        for part in _split(alerts)
    ]
    if batches:
        batches[-1].left_out = payload.truncated_alerts or 0
    return batches


def _to_alert(given: WebhookAlert, usual: AlertStatus, at: str) -> Alert:
    labels, annotations = _as_text(given.labels), _as_text(given.annotations)
    if given.values:
        annotations.setdefault("values", ", ".join(f"{k}={v}" for k, v in _as_text(given.values).items()))
    addresses = {
        "Source": given.source_url,
        "Dashboard": given.dashboard_url,
        "Panel": given.panel_url,
        "Silence": given.silence_url,
    }
    links = {title: link for title, address in addresses.items() if (link := _link(address))}
    for name, title in _LINK_ANNOTATIONS.items():
        if title not in links and _link(annotations.get(name)):
            links[title] = annotations[name]
    identity = _hash([sorted(labels.items()), given.fingerprint or None])
    status = given.status or usual
    ends_at = _parse_time(given.ends_at, f"{at}.endsAt")
    alert = Alert(
        identity=identity,
        fingerprint=(given.fingerprint or identity[:16])[:64],
        status=status,
        labels=labels,
        annotations=annotations,
        links=links,
        starts_at=_parse_time(given.starts_at, f"{at}.startsAt"),
        ends_at=ends_at if status == "resolved" else None,  # a firing alert's is only when it would expire
    )
    if len(encode(alert)) > MAX_ALERT_BYTES:
        alert.labels, alert.annotations = _shortened(labels), _shortened(annotations)
    return alert


def _as_text(fields: Mapping[str, Any] | None) -> dict[str, str]:
    return {
        name: value if isinstance(value, str) else msgspec.json.encode(value).decode()
        for name, value in (fields or {}).items()
        if value is not None
    }


def _shortened(fields: dict[str, str]) -> dict[str, str]:
    return {
        name[:100]: value if len(value) <= 500 else f"{value[:499]}…" for name, value in islice(fields.items(), 100)
    }


def _link(address: str | None) -> str:
    return address if address and _LINK.fullmatch(address) else ""


def _hash(value: object) -> str:
    return hashlib.blake2b(encode(value), digest_size=16).hexdigest()


def _parse_time(text: str | None, param: str) -> datetime | None:
    if not text or text.startswith("0001-"):  # Go's zero time
        return None
    try:
        moment = datetime.fromisoformat(text.upper())
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise invalid(param, "expected an RFC 3339 time, such as 2026-01-19T08:00:00Z.") from None


def _split(alerts: list[Alert]) -> Iterator[list[Alert]]:
    part: list[Alert] = []
    size = 0
    for alert in alerts:
        own_size = len(encode(alert))
        if part and (len(part) == ALERTS_PER_BATCH or size + own_size > MAX_BATCH_BYTES):
            yield part
            part, size = [], 0
        part.append(alert)
        size += own_size
    if part:
        yield part
