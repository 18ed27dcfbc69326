"""What every settings section is built from. The descriptions become docs/settings.md."""

from decimal import Decimal
from typing import Any

from msgspec import Meta, Struct

from natterjack_contracts.money import to_nanos


class StartError(Exception):
    """Stops a command with a message and no stack trace."""


class Section(Struct, forbid_unknown_fields=True, kw_only=True):
    """A ValueError from `__post_init__` is reported with the section's key."""


def doc(description: str, **limits: Any) -> Meta:
    return Meta(description=description, **limits)


def check_amounts(section: Section, *names: str) -> None:
    for name in names:
        amount: Decimal | None = getattr(section, name)
        if amount is not None:
            try:
                to_nanos(amount)
            except ValueError as error:
                raise ValueError(f"`{name}`: {error}") from None
