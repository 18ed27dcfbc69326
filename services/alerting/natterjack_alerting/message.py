"""The words of a notification: as much detail as the channel has room for."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

from natterjack_alerting.defuse import as_link, clip
from natterjack_contracts.alerts import Alert, AlertBatch

SUMMARY_MARK = "Model-written summary (AI, may be wrong)"
_WIDTHS = (8000, 1000, 300, 100)  # characters of each annotation, and of the labels
_LEADING_ANNOTATIONS = ("summary", "description", "message")


@dataclass(frozen=True)
class Wording:
    """Each line starts with our own words, so that no alert's text can open a heading, list or quote."""

    batch: AlertBatch
    summary: str | None
    defuse: Callable[[str], str]

    def body(self, fits: Callable[[str], bool]) -> str:
        for draft in self._drafts():
            if fits(draft):
                return draft
        lines = self._lines(60)

        def first(count: int) -> str:
            more = [f"… and {len(lines) - count} more, listed in the alert history."] if lines[count:] else []
            return self._framed("\n".join([*lines[:count], *more]), brief=True)

        if count := _most_that_fit(len(lines), lambda count: fits(first(count))):
            return first(count)
        return clip(lines[0], _most_that_fit(len(lines[0]), lambda size: fits(clip(lines[0], size))))

    def _drafts(self) -> Iterator[str]:
        for width in _WIDTHS:
            yield self._framed("\n\n".join(self._in_full(alert, width) for alert in self._alerts()))
        lines = self._lines(200)
        links = self._links(self._alerts()[0])
        for count in range(len(links), -1, -1):
            yield self._framed("\n".join([*lines, *links[:count]]))

    def _alerts(self) -> list[Alert]:
        return sorted(self.batch.alerts, key=lambda alert: alert.status)  # firing first

    def _framed(self, text: str, *, brief: bool = False) -> str:
        closing = []
        if self.batch.left_out:
            closing.append(f"The sender truncated {self.batch.left_out} more alerts of this group.")
        if self.summary:
            closing.append(f"{SUMMARY_MARK}: {self._text(self.summary, 200 if brief else 600)}")
        if self.batch.sender_url:
            closing.append(f"All alerts: {as_link(self.batch.sender_url)}")
        return "\n\n".join([text, "\n".join(closing)]).rstrip()

    def _in_full(self, alert: Alert, width: int) -> str:
        lines = [f"{alert.status.upper()}: {self._text(alert.name, 256)}"]
        notes = {name: text for name, text in alert.annotations.items() if text and text not in alert.links.values()}
        for name in _LEADING_ANNOTATIONS:
            if name in notes:
                lines.append(f"{name.title()}: {self._text(notes.pop(name), width)}")
        lines += [f"• {self._text(name, 100)}: {self._text(text, width)}" for name, text in notes.items()]
        if labels := {name: value for name, value in alert.labels.items() if name != "alertname"}:
            lines.append(f"Labels: {self._labels(labels, max(width, 300))}")
        times = {"Started": alert.starts_at, "Ended": alert.ends_at}
        lines += [f"{title}: {_utc(moment)}" for title, moment in times.items() if moment]
        return "\n".join([*lines, *self._links(alert)])

    def _lines(self, width: int) -> list[str]:
        """One for each alert, with the labels that tell it from the others."""
        alerts = self._alerts()
        shared = set.intersection(*(set(alert.labels.items()) for alert in alerts)) if alerts[1:] else set()

        def line(alert: Alert) -> str:
            own = {k: v for k, v in alert.labels.items() if k != "alertname" and (k, v) not in shared}
            about = next(filter(None, map(alert.annotations.get, _LEADING_ANNOTATIONS)), "")
            parts = (self._text(alert.name, width), self._labels(own, width), self._text(about, width))
            return f"{alert.status.upper()}: " + " · ".join(filter(None, parts))

        return [line(alert) for alert in alerts]

    def _labels(self, labels: dict[str, str], width: int) -> str:
        return self._text(", ".join(f"{name}={value}" for name, value in labels.items()), width)

    def _text(self, text: str, width: int) -> str:
        return self.defuse(clip(text, width))

    @staticmethod
    def _links(alert: Alert) -> list[str]:
        return [f"{title}: {as_link(url)}" for title, url in alert.links.items()]


def _most_that_fit(most: int, fits: Callable[[int], bool]) -> int:
    return bisect_left(range(1, most + 1), True, key=lambda count: not fits(count))


def _utc(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC"
