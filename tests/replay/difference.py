"""Where two JSON values differ."""

import json
import re
from typing import Any, NamedTuple

ABSENT = type("Absent", (), {"__repr__": lambda _: "nothing"})()


class Difference(NamedTuple):
    place: str
    recorded: Any
    replayed: Any

    @property
    def kind(self):
        """The same for every exchange that misses in the same way."""
        verb = "lost" if self.replayed is ABSENT else "added" if self.recorded is ABSENT else "changed"
        return re.sub(r"\[\d+]", "[]", self.place) + f" {verb}"

    def describe(self, width=None):
        recorded, replayed = (_shown(value, width) for value in self[1:])
        return f"{self.place}: recorded {recorded}, replayed {replayed}"


def differences(place, recorded, replayed):
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        for key in recorded | replayed:
            yield from differences(f"{place}.{key}", recorded.get(key, ABSENT), replayed.get(key, ABSENT))
    elif isinstance(recorded, list) and isinstance(replayed, list):
        for index in range(max(len(recorded), len(replayed))):
            pair = (items[index] if index < len(items) else ABSENT for items in (recorded, replayed))
            yield from differences(f"{place}[{index}]", *pair)
    elif recorded != replayed or isinstance(recorded, bool) != isinstance(replayed, bool):
        yield Difference(place, recorded, replayed)


def without(fields, *names):
    return {name: value for name, value in fields.items() if name not in names}


def stated(**fields):
    """For comparing meaning, where an empty value says as much as none."""
    return {name: value for name, value in fields.items() if value not in (None, "", [], {})}


def _shown(value, width):
    text = repr(value) if value is ABSENT else json.dumps(value, ensure_ascii=False, default=repr)
    return text if width is None or len(text) <= width else f"{text[:width]}..."
