import hashlib
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, NamedTuple

from msgspec import field

from natterjack_contracts.alerts import Alert
from natterjack_runtime.settings.section import Section, doc

_SCHEME = re.compile(r"([a-zA-Z0-9]{1,32})://")


class Destination(NamedTuple):
    """All that is shown or stored of an Apprise URL, any part of which may be a secret."""

    key: str
    name: str


class AlertRoute(Section):
    notify: Annotated[list[str], doc("Apprise URLs, best given as `env:NAME`.", min_length=1)]
    name: (
        Annotated[
            str, doc("The name shown in lists, logs and metrics. Default: `route-N`.", pattern=r"^[\w .-]{1,64}$")
        ]
        | None
    ) = None
    match: Annotated[dict[str, str], doc("Labels that must have these values.")] = field(default_factory=dict)
    match_not: Annotated[dict[str, str], doc("Labels that must not have these values.")] = field(default_factory=dict)
    match_re: Annotated[dict[str, str], doc("Labels whose whole value must match these regular expressions.")] = field(
        default_factory=dict
    )
    match_not_re: Annotated[dict[str, str], doc("Labels whose whole value must not match these.")] = field(
        default_factory=dict
    )
    summary: Annotated[bool, doc("Add a short model-written summary to firing alerts.")] = False
    summary_model: Annotated[str, doc("The model that writes it. Default: the default chat model.")] | None = None

    def __post_init__(self) -> None:
        for position, url in enumerate(self.notify, 1):
            if not _SCHEME.match(url):
                raise ValueError(f"`notify`: entry {position} is not an Apprise URL such as json://host/path")
        for label, pattern in (*self.match_re.items(), *self.match_not_re.items()):
            try:
                re.compile(pattern)
            except re.error as error:
                raise ValueError(f"the pattern for `{label}` is not a regular expression: {error}") from None
        if self.summary_model and not self.summary:
            raise ValueError("`summary_model` needs `summary = true`")

    def accepts(self, labels: Mapping[str, str]) -> bool:
        """As in Alertmanager, a missing label is an empty one."""

        def fits(label: str, pattern: str) -> bool:
            return re.fullmatch(pattern, labels.get(label, ""), re.DOTALL) is not None

        return (
            all(labels.get(label, "") == value for label, value in self.match.items())
            and all(labels.get(label, "") != value for label, value in self.match_not.items())
            and all(fits(*rule) for rule in self.match_re.items())
            and not any(fits(*rule) for rule in self.match_not_re.items())
        )


class AlertSettings(Section):
    token: Annotated[str, doc("The webhook's credential. Default: generated.", min_length=1)] | None = None
    routes: Annotated[list[AlertRoute], doc("An alert goes to every route that it matches.")] = field(
        default_factory=list
    )
    wait_seconds: Annotated[
        float,
        doc("How long the webhook waits for notifications to go out, so that its reply can count them.", ge=0, le=30),
    ] = 2
    duplicate_seconds: Annotated[float, doc("How long the same alert counts as a duplicate.", ge=0, le=86_400)] = 45
    retry_seconds: Annotated[
        float, doc("How long a notification is tried before it is listed as failed.", ge=0, le=2_592_000)
    ] = 86_400
    retention_days: Annotated[float, doc("How long the history is kept.", gt=0, le=36_500)] = 30
    key_expiry_days: Annotated[
        float, doc("How long before a key expires its notification goes out. 0 sends none.", ge=0, le=365)
    ] = 7

    def __post_init__(self) -> None:
        names = [route.name or f"route-{number}" for number, route in enumerate(self.routes, 1)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"`routes`: two are named '{repeated[0]}'")

    def destinations(self) -> dict[str, Destination]:
        """By URL. One that several routes share is named after the first."""
        found: dict[str, Destination] = {}
        for number, route in enumerate(self.routes, 1):
            for position, url in enumerate(route.notify, 1):
                name = f"{route.name or f'route-{number}'}/{position} ({url.partition('://')[0].lower()})"
                found.setdefault(url, Destination(_key_of(url), name))
        return found

    def sort_by_destination(self, alerts: Iterable[Alert]) -> dict[Destination, list[Alert]]:
        destinations = self.destinations()
        sorted_alerts: dict[Destination, list[Alert]] = {}
        for alert in alerts:
            for url in dict.fromkeys(url for r in self.routes if r.accepts(alert.labels) for url in r.notify):
                sorted_alerts.setdefault(destinations[url], []).append(alert)
        return sorted_alerts


@cache
def _key_of(url: str) -> str:
    """A slow hash, as the URL may hold a password that could be guessed."""
    return hashlib.scrypt(url.encode(), salt=b"natterjack destination", n=4096, r=8, p=1, dklen=8).hex()
