"""What a provider was given during one try at a job, and what its replies said about the bill."""

import asyncio
import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Till:
    answered: float = 0  # in the task's units
    unanswered: float = 0  # given, when the caller left
    reports: list[dict[str, Any]] = field(default_factory=list)


_TILL: ContextVar[Till] = ContextVar("till")


@contextlib.contextmanager
def open_till() -> Iterator[Till]:
    token = _TILL.set(till := Till())
    try:
        yield till
    finally:
        _TILL.reset(token)


@contextlib.contextmanager
def giving(units: float) -> Iterator[None]:
    """Around a call that the provider bills for, whether or not we wait for its answer. A refusal is free."""
    till = _TILL.get(Till())
    try:
        yield
    except asyncio.CancelledError:
        till.unanswered += units
        raise
    till.answered += units


def note_usage(report: dict[str, Any] | None) -> None:
    """Also of a reply that turns out to be of no use."""
    if report:
        _TILL.get(Till()).reports.append(report)
