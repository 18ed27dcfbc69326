"""Requests into typed structs, with errors that name the field."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeVar, cast

import msgspec
import msgspec.inspect

from natterjack_contracts.client_json import MAX_VALUES, check_json
from natterjack_contracts.errors import Code, Failure
from natterjack_protocols.fields import convert

T = TypeVar("T")
BODY = "The request body"


def parse_any_json(body: bytes | str, what: str = BODY, max_values: int = MAX_VALUES) -> Any:
    return check_json(body, what, max_values).value


def parse_json(body: bytes | str, max_values: int = MAX_VALUES) -> dict[str, Any]:
    return require_object(parse_any_json(body, BODY, max_values))


def require_object(parsed: Any) -> dict[str, Any]:
    if not isinstance(parsed, dict):
        raise Failure(Code.INVALID_REQUEST, f"{BODY} must be a JSON object.")
    return parsed


def convert_fields(fields: Mapping[str, Sequence[Any]], shape: type[T]) -> T:
    """Form or query fields, whose numbers come as text. An empty one counts as left out."""
    lists = _list_fields(cast(Any, shape))
    given = {
        name.removesuffix("[]"): kept for name, values in fields.items() if (kept := [v for v in values if v != ""])
    }
    return convert(
        {name: values if name in lists else values[-1] for name, values in given.items()}, shape, strict=False
    )


@cache
def _list_fields(shape: Any) -> frozenset[str]:
    def is_list(kind: msgspec.inspect.Type) -> bool:
        if isinstance(kind, msgspec.inspect.Metadata):
            return is_list(kind.type)
        if isinstance(kind, msgspec.inspect.UnionType):
            return any(map(is_list, kind.types))
        return isinstance(kind, msgspec.inspect.ListType)

    struct = msgspec.inspect.type_info(shape)
    assert isinstance(struct, msgspec.inspect.StructType)
    return frozenset(field.encode_name for field in struct.fields if is_list(field.type))
