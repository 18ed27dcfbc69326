"""What one HTTP request cost, what is left of its caller's rate limits, and what the request log needs of it."""

import math
import time
from dataclasses import dataclass, field
from functools import lru_cache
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
        headers = []
        tightest: dict[str, Rate] = {}
        for rate in self.rates:
            if rate.remaining <= tightest.get(rate.unit, rate).remaining:
                tightest[rate.unit] = rate
        for rate in tightest.values():
            headers += _rate_headers(rate)
        costs = [run.ending.cost for run in self.runs if run.ending and run.finished_by_worker]
        if costs and len(costs) == len(self.runs):
            headers.append((b"x-natterjack-cost", f"{to_eur(sum(costs)):f}".encode()))
        return headers


def _rate_headers(rate: Rate) -> list[tuple[bytes, bytes]]:
    """OpenAI's and Anthropic's."""
    unit, limit, remaining = rate.unit.encode(), b"%d" % rate.limit, b"%d" % rate.remaining
    return [
        (b"x-ratelimit-limit-" + unit, limit),
        (b"anthropic-ratelimit-%b-limit" % unit, limit),
        (b"x-ratelimit-remaining-" + unit, remaining),
        (b"anthropic-ratelimit-%b-remaining" % unit, remaining),
        (b"x-ratelimit-reset-" + unit, b"%ds" % max(math.ceil(rate.resets_at - time.time()), 0)),
        (b"anthropic-ratelimit-%b-reset" % unit, _moment(math.ceil(rate.resets_at))),
    ]


@lru_cache(maxsize=128)
def _moment(seconds: int) -> bytes:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds)).encode()
