"""One job made of several steps, each of which is metered as if it were a job."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from msgspec.structs import asdict

from natterjack_bus import Job
from natterjack_contracts.chat import ChatEvent
from natterjack_contracts.usage import Charge, Usage


class _Step:
    def __init__(self, job: Job[ChatEvent], emit: Callable[[ChatEvent], Awaitable[None]] | None) -> None:
        self.charge: Charge | None = None
        self.emit = emit
        self._job = job

    def __getattr__(self, name: str) -> Any:
        return getattr(self._job, name)


@contextmanager
def step_of(job: Job[ChatEvent], emit: Callable[[ChatEvent], Awaitable[None]] | None = None) -> Iterator[Job[Any]]:
    """A stand-in for `job`. However the step ends, its charge is added to the job's.

    A step with no `emit` is another model's, such as a query's embedding, so only its cost counts and not its tokens.
    """
    step = _Step(job, emit)
    try:
        yield cast(Job[Any], step)
    finally:
        if new := step.charge:
            old = job.charge or Charge()
            named, usage = (new, _added(old.usage, new.usage)) if emit else (old, old.usage)
            job.charge = Charge(named.model, named.route, usage, old.cost + new.cost, old.absorbed + new.absorbed)


def _added(first: Usage, second: Usage) -> Usage:
    sums = {name: count + getattr(second, name) for name, count in asdict(first).items()}
    return Usage(**sums | {"estimated": first.estimated or second.estimated})
