"""What one HTTP request cost, what is left of its caller's rate limits, and what the request log needs of it."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from natterjack_bus import Run
from natterjack_contracts.money import to_eur
from natterjack_contracts.usage import Caller
from natterjack_store.spending.standings import Rate


@dataclass(slots=True)
class Receipt:
    runs: list[Run[Any, Any]] = field(default_factory=list)  # the metered ones: a chat may first transcribe a file
    rates: tuple[Rate, ...] = ()
    caller: Caller | None = None  # once it is known
    model: str | None = None  # the first that it asked for
    worker: str | None = None  # the kind of the last job
    refused_by: str | None = None
    warnings: tuple[str, ...] = ()  # beyond those in its headers

    def headers(self) -> list[tuple[bytes, bytes]]:
        """The cost is among them only when every job has ended, which a stream's usually has not."""
        headers = list(self._rate_headers()) if self.rates else []
        costs = [run.ending.cost for run in self.runs if run.ending and run.finished_by_worker]
        if costs and len(costs) == len(self.runs):
            headers.append(("x-natterjack-cost", f"{to_eur(sum(costs)):f}"))
        return [(name.encode(), value.encode()) for name, value in headers]

    def _rate_headers(self) -> Iterator[tuple[str, str]]:
        """OpenAI's and Anthropic's, for the level that has the least left."""
        tightest = {rate.unit: rate for rate in sorted(self.rates, key=lambda rate: -rate.remaining)}
        for unit, rate in tightest.items():
            for name, number in (("limit", rate.limit), ("remaining", rate.remaining)):
                yield f"x-ratelimit-{name}-{unit}", str(number)
                yield f"anthropic-ratelimit-{unit}-{name}", str(number)
            yield f"x-ratelimit-reset-{unit}", f"{max(math.ceil(rate.resets_at - time.time()), 0)}s"
            moment = time.gmtime(math.ceil(rate.resets_at))
            yield f"anthropic-ratelimit-{unit}-reset", time.strftime("%Y-%m-%dT%H:%M:%SZ", moment)
