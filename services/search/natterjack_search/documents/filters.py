"""Whether a file's attributes meet a filter."""

import operator
from collections.abc import Mapping
from typing import Any

from natterjack_contracts.retrieval import Filter

_ORDERS: dict[str, Any] = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def meets(attributes: Mapping[str, Any], wanted: Filter) -> bool:
    """Values of different types are never equal or in order, so a missing attribute meets only `ne` and `nin`."""
    if wanted.type in ("and", "or"):
        return (all if wanted.type == "and" else any)(meets(attributes, part) for part in wanted.filters or ())
    value = attributes.get(wanted.key or "")
    if compare := _ORDERS.get(wanted.type):
        return _kind(value) == _kind(wanted.value) and bool(compare(value, wanted.value))
    choices = wanted.value if isinstance(wanted.value, list) else [wanted.value]
    return any(value == choice and _kind(value) == _kind(choice) for choice in choices) == (wanted.type in ("eq", "in"))


def _kind(value: object) -> type:
    return float if type(value) is int else type(value)
