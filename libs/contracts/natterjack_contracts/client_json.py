"""JSON that a client wrote, read within limits.

Its size alone does not bound its cost: 32 MB of `[],` becomes 800 MB of lists. An ordinary request pays almost nothing
for the limits, since only a text long enough to hold too many values is counted, and depth is read off the result.
"""

import gc
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import msgspec

from natterjack_contracts.errors import Code, Failure

MAX_DEPTH = 200
MAX_VALUES = 1_000_000
MAX_LONE_SURROGATES = 100_000
TOKENS_PER_VALUE = 8

T = TypeVar("T")

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)
_WINDOW = 1 << 18
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[{,'))
_HIGH, _LOW = rb"[89abAB][0-9a-fA-F]{2}", rb"[c-fC-F][0-9a-fA-F]{2}"
_LONE_SURROGATE = re.compile(rb"\\u[dD](?:%b(?!\\u[dD]%b)|(?<!\\u[dD]%b\\u[dD])%b)" % (_HIGH, _LOW, _HIGH, _LOW))
_decode = msgspec.json.Decoder().decode


class CheckedJson(NamedTuple):
    raw: bytes  # what the client sent, less a byte order mark, and with each lone surrogate replaced
    value: Any
    lone_surrogates: int = 0


def check_json(text: bytes | str, what: str, max_values: int = MAX_VALUES, *, token_ids: bool = False) -> CheckedJson:
    """`what` begins an error's message. With `token_ids`, several numbers count as one value."""
    raw = (text.encode() if isinstance(text, str) else text).removeprefix(_BYTE_ORDER_MARK)
    if len(raw) > max_values and _has_more_values(raw, max_values, TOKENS_PER_VALUE if token_ids else 1):
        raise Failure(Code.TOO_LARGE, f"{what} has more than {max_values:,} JSON values.")
    try:
        checked = _parse(raw, what)
    except _UNREADABLE as error:
        raise _unreadable(what, error) from None
    if _is_too_deep(checked.value):
        raise _unreadable(what, RecursionError())
    return checked


def have_too_many_values(texts: Sequence[str]) -> bool:
    """For JSON texts that are kept parsed together, and so share one limit."""
    return sum(map(len, texts)) > MAX_VALUES and _has_more_values(",".join(texts).encode(), MAX_VALUES, 1)


def peek_json(raw: bytes, what: str, shape: type[T]) -> T:
    """Only the fields of `shape`, whose text must hold no surrogate escapes. The rest is skipped, and never built."""
    plain = raw.removeprefix(_BYTE_ORDER_MARK).replace(b"\\ud", b"\\u0").replace(b"\\uD", b"\\u0")
    try:
        return msgspec.json.decode(plain, type=shape)
    except _UNREADABLE as error:
        raise _unreadable(what, error) from None


def _parse(raw: bytes, what: str) -> CheckedJson:
    try:
        return CheckedJson(raw, _decode(raw))
    except msgspec.DecodeError:
        if b"\0" in raw:
            raise
    # A client that cuts text between the halves of an emoji sends one half. Escaped backslashes hide meanwhile as
    # NUL, which JSON never holds, so that each backslash that is left begins an escape.
    mended, count = _LONE_SURROGATE.subn(rb"\\ufffd", raw.replace(b"\\\\", b"\0"), MAX_LONE_SURROGATES + 1)
    if count > MAX_LONE_SURROGATES:
        raise Failure(Code.INVALID_REQUEST, f"{what} has more than {MAX_LONE_SURROGATES:,} lone surrogates.")
    mended = mended.replace(b"\0", b"\\\\")
    return CheckedJson(mended, _decode(mended), count)


def _has_more_values(raw: bytes, most: int, numbers_per_value: int) -> bool:
    """Counts without parsing: each value but the outermost follows a comma or an opening bracket outside a string."""
    if len(raw.translate(None, _NOT_STRUCTURE)) < most:
        return False
    marks = raw.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    values, costly, quotes = 1, 0, 0
    for start in range(0, len(marks), _WINDOW):
        pieces = marks[start : start + _WINDOW].split(b'"')
        outside = b"".join(pieces[quotes % 2 :: 2])
        quotes += len(pieces) - 1
        containers = outside.count(b"[") + outside.count(b"{")
        values += containers + outside.count(b",")
        costly += containers
        # The second test ends the count of a text that is nothing but quotes.
        if values > most * numbers_per_value or quotes > 4 * most:
            return True
    costly = min(costly + quotes // 2, values)
    return costly + (values - costly) // numbers_per_value > most


def _is_too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(MAX_DEPTH):
        # All that these lists and dicts hold, gathered in C.
        if not (level := gc.get_referents(*level)):
            return False
    return any(isinstance(item, list | dict) for item in level)


def _unreadable(what: str, error: Exception) -> Failure:
    if isinstance(error, RecursionError):
        return Failure(Code.INVALID_REQUEST, f"{what} is nested too deeply: the limit is {MAX_DEPTH} levels.")
    return Failure(Code.INVALID_REQUEST, f"{what} is not valid JSON: {error}.")
