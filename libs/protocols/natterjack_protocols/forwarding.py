"""A client's own body on its way to a provider of the same protocol, with the few changes that Natterjack made."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import FilePart, ImagePart, TextPart
from natterjack_contracts.original import Original

Entry = dict[str, Any]
Content = TextPart | ImagePart | FilePart
_STEPS = re.compile(r"(\w+)|\[(\d+)\]")
# The options that a ChatRequest has a field for. Any other name is a key of its `extra`.
_OPTIONS = frozenset({"temperature", "top_p", "top_k", "seed", "reasoning_effort", "thinking_budget", "verbosity"})


def option_of(request: ChatRequest, name: str) -> Any:
    own = getattr(request, name) if name in _OPTIONS else None
    return (request.extra or {}).get(name) if own is None else own


def with_option(request: ChatRequest, name: str, value: Any) -> ChatRequest:
    """Sets an option, or removes it for None, both in the request and in the body that may be forwarded."""
    extra = {key: given for key, given in (request.extra or {}).items() if key != name}
    if name in _OPTIONS:
        request = replace(request, **{name: value})
    elif value is not None:
        extra[name] = value
    if name == "thinking_budget":
        extra.pop("thinking", None)
    original = request.original and replace(request.original, options=request.original.options | {name: value})
    return replace(request, extra=extra or None, original=original)


def changed_body(
    original: Original, places: Mapping[str, str], write_part: Callable[[Content], Entry], *, skims: bool = False
) -> Entry:
    """`places` says where the protocol has the options that are not at its top level under their own name.

    With `skims`, the turns that were skimmed stay encoded, as one `Raw` in their list.
    """
    body = msgspec.json.decode(original.read_part() if skims else original.body, type=Entry)
    if skims and (skimmed := original.skimmed):
        body[skimmed.field].insert(
            skimmed.after, msgspec.Raw(memoryview(original.body)[skimmed.start + 1 : skimmed.end])
        )
    for part in original.replaced:
        put(body, part.at, write_part(part))
    for name, value in original.options.items():
        outer, _, inner = places.get(name, name).rpartition(".")
        holder = (body.get(outer) or {}) if outer else body
        if value is None:
            holder.pop(inner, None)
        else:
            holder[inner] = value
        if outer and holder:
            body[outer] = holder
        elif outer:
            body.pop(outer, None)
    return body


def put(body: Entry, at: str, value: Any) -> None:
    *steps, last = _steps(at)
    _follow(body, steps)[last] = value


def take(body: Entry, at: str) -> Any:
    return _follow(body, _steps(at))


def _steps(at: str) -> list[str | int]:
    return [name or int(index) for name, index in _STEPS.findall(at)]


def _follow(value: Any, steps: Sequence[str | int]) -> Any:
    for step in steps:
        value = value[step]
    return value
