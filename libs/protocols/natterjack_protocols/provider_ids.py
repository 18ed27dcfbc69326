"""Ids of things that a provider stores, such as files and containers. All users share the operator's account there."""

import gc
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

_HOLD_IDS = (
    *("file_id", "file_ids", "container", "container_id", "vector_store_ids", "document_library_ids", "library_ids"),
    *("collection_ids", "conversation", "previous_response_id", "prompt", "skill_id", "approval_request_id"),
    "audio",
)
_KEYS = frozenset(_HOLD_IDS)
_MAY_HOLD_IDS = re.compile(rb'"(?:%b)" ?: ?["\[{]' % "|".join(_HOLD_IDS).encode())
# A user or a model chooses the keys in these, and no provider looks anything up by them.
_FREE_FORM = frozenset({"arguments", "input_examples", "input_schema", "metadata", "output_schema", "schema"})


def ids_in(value: Any, encoded: bytes) -> dict[str, str]:
    """Each id in a request, a reply or an event, with the place where it stands. `encoded` is its JSON."""
    # Nearly all hold none, and a long conversation has far fewer objects than bytes.
    may_hold = _MAY_HOLD_IDS.search(encoded) if len(encoded) < 4096 else _has_such_a_key(value)
    return dict(_ids(value, "")) if may_hold else {}


def _has_such_a_key(value: Any) -> bool:
    level = [value]
    while level:
        objects = [each for each in level if type(each) is dict]
        if not _KEYS.isdisjoint(chain.from_iterable(objects)):
            return True
        level = gc.get_referents(*level)  # the values of every object and list, at C's speed
    return False


def _ids(value: Any, at: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _ids(item, f"{at}[{index}]")
    elif isinstance(value, dict):
        for name, inner in value.items():
            if not _is_free_form(value, name):
                here = f"{at}.{name[:100]}".lstrip(".")
                is_public = name == "skill_id" and value.get("type") == "anthropic"
                if name in _HOLD_IDS and not is_public:
                    yield from ((found, here) for found in _named(name, inner))
                yield from _ids(inner, here)


def _is_free_form(holder: dict[str, Any], name: str) -> bool:
    if name == "input":
        return str(holder.get("type")).endswith("tool_use")
    return name in _FREE_FORM or (name == "parameters" and "name" in holder)


def _named(name: str, value: Any) -> list[str]:
    if isinstance(value, dict):
        value = value.get("id")
    elif name in ("prompt", "audio"):  # only as an object is it a stored one
        return []
    return [found for found in (value if isinstance(value, list) else [value]) if isinstance(found, str) and found]
