"""One Apprise URL: what its service can show, and a blocking call that sends to it."""

import json
import logging
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType
from apprise.conversion import convert_between
from msgspec.structs import replace

from natterjack_alerting.defuse import as_chat_text, as_plain_text, clip
from natterjack_alerting.message import Wording
from natterjack_contracts.alerts import Alert, AlertBatch, headline
from natterjack_runtime.settings import StartError
from natterjack_runtime.settings.alerts import Destination

READ_SECONDS = 20  # giving up on a slow receiver that has the message would send it twice
# These show text as it is, or Apprise escapes it for them. Any other is taken for a chat with markup of its own.
# So is Telegram: Apprise escapes its tags, but then parses them again.
_LITERAL = {"NotifyJSON", "NotifyXML", "NotifyForm", "NotifyEmail", "NotifyNtfy", "NotifyPagerDuty"}
# Apprise allows these more than they show: Slack's blocks hold 3,000 characters, and ntfy makes a file of the rest.
_BODY_LIMITS = {"NotifySlack": 3000, "NotifyNtfy": 4000}
_TITLE_JOINT = 32  # what Apprise may put between a title and a body that travel as one
_URGENT = {"critical", "error", "fatal", "page", "emergency", "high"}
_CALM = {"info", "debug", "none", "low"}

# Apprise's messages quote URLs, and with them their secrets.
logging.getLogger("apprise").disabled = True


class Message(NamedTuple):
    title: str
    body: str
    kind: NotifyType
    incident: str | None = None


class Channel:
    def __init__(self, url: str, destination: Destination) -> None:
        self.destination = destination
        self._plugin = plugin = _load_plugin(url, destination)
        self._service = type(plugin).__name__
        self._format = plugin.resolve_format(NotifyFormat.TEXT)
        is_literal = self._service in _LITERAL and self._format != NotifyFormat.MARKDOWN
        self._defuse = as_plain_text if is_literal else as_chat_text
        self._complaints = _Complaints()
        plugin.logger = type(plugin.logger)("channel", logging.WARNING)
        plugin.logger.addHandler(self._complaints)
        if "rto=" not in url:
            plugin.socket_read_timeout = READ_SECONDS
        self._has_incidents = self._service == "NotifyPagerDuty" and not plugin.dedup
        if self._has_incidents and "action=" not in url:
            plugin.action = "map"  # a resolved alert closes its incident

    def send(self, batch: AlertBatch, summary: str | None) -> str | None:
        """Gives what went wrong, if anything did, in words that hold no secret."""
        self._complaints.reason = None
        for title, body, kind, incident in self.render(batch, summary):
            if incident:
                self._plugin.dedup = incident
            if not self._plugin.notify(body=body, title=title, notify_type=kind, body_format=NotifyFormat.TEXT):
                return self._complaints.reason or "The destination did not take the message."
        return None

    def render(self, batch: AlertBatch, summary: str | None) -> Iterator[Message]:
        if self._has_incidents:
            for alert in batch.alerts:
                yield self._message(replace(batch, alerts=[alert]), summary)._replace(incident=alert.identity)
        else:
            yield self._message(batch, summary)

    def _message(self, batch: AlertBatch, summary: str | None) -> Message:
        plugin = self._plugin
        room = min(plugin.body_maxlen, _BODY_LIMITS.get(self._service, plugin.body_maxlen))
        states, _, subject = headline(batch.alerts).partition("] ")
        title = clip(f"{states}] {self._defuse(subject)}", plugin.title_maxlen or room // 8 + 20)
        if plugin.title_maxlen <= 0 or plugin.overflow_amalgamate_title:
            room -= self._size(title) + _TITLE_JOINT
        body = Wording(batch, summary, self._defuse).body(lambda text: len(text) <= room and self._size(text) <= room)
        return Message(title, body, _kind_of(batch.alerts))

    def _size(self, text: str) -> int:
        """Once escaped, and in bytes, which is the strictest way that a service counts."""
        converted = convert_between(NotifyFormat.TEXT, self._format, text)  # type: ignore[no-untyped-call]
        sent = self._plugin.dialect_convert(converted, self._format)
        return len(json.dumps(sent) if self._service == "NotifyNtfy" else sent.encode())


def _load_plugin(url: str, destination: Destination) -> Any:
    asset = AppriseAsset(
        app_id="Natterjack",
        app_desc="Natterjack",
        app_url="",
        image_url_mask="",
        image_url_logo="",
        http_redirects=False,  # a sign-in page at the end of a redirect would count as delivery
    )
    plugin = Apprise.instantiate(url, asset=asset)
    if plugin is None or not plugin.enabled:
        reason = "check its scheme, its parts, and that any package it needs is installed"
        raise StartError(f"Wrong setting alerts.routes: Apprise can't use the URL of {destination.name}: {reason}.")
    return plugin


def _kind_of(alerts: list[Alert]) -> NotifyType:
    severities = {alert.severity.lower() for alert in alerts if alert.status == "firing"}
    if not severities:
        return NotifyType.SUCCESS
    return (
        NotifyType.FAILURE if severities & _URGENT else NotifyType.INFO if severities <= _CALM else NotifyType.WARNING
    )


class _Complaints(logging.Handler):
    """A plugin only logs why it failed. This keeps the kind of failure and none of the words."""

    reason: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if status := re.search(r"error=([3-5]\d\d)(\d\d)?\b", text):
            self.reason = f"The destination answered {status[1]}."
        elif "connection error" in text.lower():
            self.reason = "The destination can't be reached, or did not answer in time."
