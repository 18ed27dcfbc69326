"""Alerts as they travel on their log."""

from collections import Counter
from datetime import datetime
from typing import Literal, TypeAlias

from msgspec import Struct
from msgspec.msgpack import Decoder

AlertStatus: TypeAlias = Literal["firing", "resolved"]


class Alert(Struct, omit_defaults=True):
    identity: str  # equal for the same alert, whoever sends it
    fingerprint: str
    status: AlertStatus
    labels: dict[str, str]
    annotations: dict[str, str]
    links: dict[str, str]  # by title; each is an http(s) address
    starts_at: datetime | None = None
    ends_at: datetime | None = None

    @property
    def name(self) -> str:
        return self.labels.get("alertname") or "Unnamed alert"

    @property
    def severity(self) -> str:
        return self.labels.get("severity", "")


class AlertBatch(Struct, omit_defaults=True):
    """One webhook call, or a part of a large one. It becomes one notification for each destination that it matches."""

    id: str
    received_at: datetime
    alerts: list[Alert]
    group: str = ""  # notifications of one group keep their order
    receiver: str = ""
    sender_url: str = ""
    left_out: int = 0  # alerts that the sender did not include


decode_batch = Decoder(AlertBatch).decode
decode_alert = Decoder(Alert).decode


def headline(alerts: list[Alert]) -> str:
    """Such as `[FIRING:2, RESOLVED:1] DiskFull (critical)`."""
    counts = sorted(Counter(alert.status for alert in alerts).items())
    states = ", ".join(f"{status.upper()}:{count}" for status, count in counts)
    names = list(dict.fromkeys(alert.name for alert in alerts))
    named = ", ".join(name[:80] for name in names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
    severity, *others = {alert.severity for alert in alerts}
    return f"[{states}] {named}" + (f" ({severity[:20]})" if severity and not others else "")
