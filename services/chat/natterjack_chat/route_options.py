"""A route's own `defaults`, `drop` and time limits."""

from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any

import msgspec
from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_contracts.original import CHAT, MESSAGES, RESPONSES
from natterjack_protocols.costly import Costly, costly_in
from natterjack_protocols.forwarding import option_of, with_option
from natterjack_runtime.settings.routes import RouteSettings

# Of the route that this task is trying. A provider is shared by many routes.
CURRENT_ROUTE: ContextVar[RouteSettings] = ContextVar("route")
_UNSET = RouteSettings()

# Options that a ChatRequest has a field for, with their names in the protocols that have them at the top level.
_IN_BODY = {
    "stop": {CHAT: "stop", MESSAGES: "stop_sequences"},
    "parallel_tool_calls": {CHAT: "parallel_tool_calls", RESPONSES: "parallel_tool_calls"},
}
_THINKING = ("reasoning_effort", "thinking_budget", "thinking", "reasoning")
_split = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def current_route() -> RouteSettings:
    return CURRENT_ROUTE.get(_UNSET)


def with_route_options(request: ChatRequest, route: RouteSettings) -> tuple[ChatRequest, list[str]]:
    """Also gives a warning for each of the client's options that was left out."""
    if not (route.defaults or route.drop):
        return request, []
    written = _split(request.original.read_part()) if request.original else {}

    def is_sent(name: str) -> bool:
        value = getattr(request, name) if name in _IN_BODY else option_of(request, name)
        return value is not None or (name in written and bytes(written[name]) != b"null")

    dropped = [name for name in route.drop if is_sent(name)]
    sets_thinking = any(is_sent(name) and name not in dropped for name in _THINKING)
    changed = request
    for name in dropped:
        changed = _with(changed, name, None)
    for name, value in route.defaults.items():
        is_idle = name == "parallel_tool_calls" and not request.tools
        if name == "max_tokens":
            if request.max_tokens is None or (request.capped and value <= request.max_tokens):
                changed = replace(changed, max_tokens=value, capped=False)
        elif not (is_sent(name) or is_idle or (name in _THINKING and sets_thinking)):
            changed = _with(changed, name, value)
    return changed, [f"This model is set up not to take '{name}', so it was left out." for name in dropped]


def costly_defaults(routes: Iterable[RouteSettings]) -> tuple[bytes, ...]:
    """What a gateway must know of them to reserve enough."""
    found = ({name: value for name, value in route.defaults.items() if _is_costly({name: value})} for route in routes)
    return tuple(dict.fromkeys(msgspec.json.encode(defaults) for defaults in found if defaults))


def _is_costly(options: dict[str, Any]) -> bool:
    costly = costly_in(ChatRequest("", [], extra=options))
    return costly.long_cache or costly != Costly(cache_marks=costly.cache_marks, models=costly.models)


def with_embedding_options(request: EmbeddingRequest, route: RouteSettings) -> EmbeddingRequest:
    given = (request.extra or {}) | {"dimensions": request.dimensions}
    options = route.defaults | {n: value for n, value in given.items() if value is not None and n not in route.drop}
    return replace(request, dimensions=options.pop("dimensions", None), extra=options or None)


def _with(request: ChatRequest, name: str, value: Any) -> ChatRequest:
    if name in _IN_BODY:
        place = request.original and _IN_BODY[name].get(request.original.protocol)
        original = with_option(request, place, value).original if place else request.original
        return replace(request, original=original, **{name: value})
    if value is None and name in ("thinking", "reasoning"):  # a translation reads these from fields of their own
        request = replace(request, **{"thinking_budget" if name == "thinking" else "reasoning_effort": None})
    return with_option(request, name, value)
