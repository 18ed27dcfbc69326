"""Requests into typed structs, with errors that name the field."""

import base64
import binascii
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeVar, cast
from urllib.parse import unquote_to_bytes

import msgspec
import msgspec.inspect

from natterjack_contracts.client_json import MAX_VALUES, check_json
from natterjack_contracts.errors import Code, Failure, invalid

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


def convert(value: Any, shape: type[T], *, at: str = "", strict: bool = True) -> T:
    """`at` is where `value` stands in the request."""
    try:
        return msgspec.convert(value, shape, strict=strict)
    except msgspec.ValidationError as error:
        reason, _, path = str(error).partition(" - at `$")
    path = at + path.rstrip("`")
    if field := re.fullmatch(r"Object (missing required|contains unknown) field `(.*)`", reason, re.DOTALL):
        path += f".{field[2][:100]}"
        reason = "it is required" if field[1] == "missing required" else "there is no such field"
    path = path.lstrip(".")
    raise invalid(path, f"{reason}.") if path else Failure(Code.INVALID_REQUEST, f"Invalid request: {reason}.")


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


def unknown_fields(given: Mapping[str, Any], known: msgspec.Struct) -> dict[str, Any] | None:
    """What the client sent that `known` has no field for. A null is as good as left out."""
    names = _field_names(type(known))
    if given.keys() <= names:
        return None
    return {name: value for name, value in given.items() if name not in names and value is not None} or None


@cache
def _field_names(shape: type[msgspec.Struct]) -> frozenset[str]:
    return frozenset({*shape.__struct_encode_fields__, shape.__struct_config__.tag_field or ""})


def decode_data_url(url: str, param: str) -> tuple[str, bytes]:
    """The media type and bytes of a data: URL, or of bare base64."""
    head, data = url[5:].partition(",")[::2] if url.startswith("data:") else (";base64", url)
    media_type = head.partition(";")[0].lower() or "application/octet-stream"
    if not head.endswith(";base64"):
        return media_type, unquote_to_bytes(data)
    data = "".join(data.split())
    try:
        return media_type, base64.b64decode(data + "=" * (-len(data) % 4), validate=True)
    except (binascii.Error, ValueError):
        raise invalid(param, "it is not valid base64.") from None
