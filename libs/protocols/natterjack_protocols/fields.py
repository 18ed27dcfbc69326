"""A body's fields: their bounds, and reading them into typed structs with errors that name the field."""

import base64
import binascii
import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote_to_bytes

import msgspec
import msgspec.inspect
from msgspec import Meta

from natterjack_contracts.errors import Code, Failure, invalid

T = TypeVar("T")


class Unknown(Failure):
    """A kind of thing that we don't know, which a provider may. Anything else that can't be read is malformed."""

    def __init__(self, param: str, reason: str) -> None:
        super().__init__(Code.INVALID_REQUEST, f"Invalid '{param}': {reason}", param=param)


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
    if reason.startswith(("Invalid value", "Invalid enum value")):
        raise Unknown(path, f"{reason}.")
    raise invalid(path, f"{reason}.") if path else Failure(Code.INVALID_REQUEST, f"Invalid request: {reason}.")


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


MAX_MESSAGES = 100_000
Name = Annotated[str, Meta(min_length=1)]
TokenLimit = Annotated[int, Meta(ge=1, le=100_000_000)]
Int64 = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Temperature = Annotated[float, Meta(ge=0, le=2)]
Probability = Annotated[float, Meta(ge=0, le=1)]
