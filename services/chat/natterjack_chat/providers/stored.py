"""What a request to a cloud names that is stored there."""

from collections.abc import Collection, Iterator
from typing import Any

_FREE_FORM = frozenset({"input", "json", "args", "response", "parametersJsonSchema", "responseJsonSchema"})


def texts_under(body: Any, names: Collection[str]) -> Iterator[str]:
    """Each text in a field of one of these names, which are in lower case and have no underscores."""
    pending = [(body, False)]
    while pending:
        value, is_named = pending.pop()
        if isinstance(value, dict):
            inner = ((name, item) for name, item in value.items() if name not in _FREE_FORM)
            pending += [(item, name.replace("_", "").lower() in names) for name, item in inner]
        elif isinstance(value, list):
            pending += [(item, is_named) for item in value]
        elif is_named and isinstance(value, str):
            yield value
