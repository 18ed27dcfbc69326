"""What a provider's replies have shown about its models. It is kept for a while, as servers get upgraded.

A refusal may quote a request or be about a value in it, so what it shows is kept for that user alone.
"""

import time
from collections.abc import Hashable
from typing import Any

KEPT_SECONDS = 3600
MAX_LESSONS = 4096


class Lessons:
    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[float, Any]] = {}

    def __bool__(self) -> bool:
        return bool(self._known)

    def get(self, about: Hashable) -> Any:
        expires, lesson = self._known.get(about, (0, None))
        return lesson if expires and expires > time.monotonic() else None

    def learn(self, about: Hashable, lesson: Any) -> None:
        self._known.pop(about, None)
        if len(self._known) >= MAX_LESSONS:
            del self._known[next(iter(self._known))]
        self._known[about] = (time.monotonic() + KEPT_SECONDS, lesson)
