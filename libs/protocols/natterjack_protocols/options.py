"""A request's options on their way to a protocol that is not the client's own."""

from collections.abc import Callable, Collection
from typing import Any

from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.messages import Tool
from natterjack_protocols.framing import encode_json

# Advice on caching, logging, billing and length, which coding agents send to every model.
HINTS = frozenset(
    {
        "anthropic_beta",
        "cache_control",
        "client_metadata",
        "context_management",
        "diagnostics",
        "metadata",
        "prompt_cache_key",
        "prompt_cache_options",
        "prompt_cache_retention",
        "safety_identifier",
        "service_tier",
        "store",
        "user",
        "verbosity",
    }
)
_DEFAULTS = {"modalities": ["text"], "logprobs": False, "echo": False, "background": False}
MAX_TOOLS = 128  # the most that OpenAI takes
BUDGET_OF_EFFORT = {"none": 0, "minimal": 1024, "low": 2048, "medium": 8192, "high": 16384, "xhigh": 24576}
BUDGET_OF_EFFORT["max"] = BUDGET_OF_EFFORT["xhigh"]


class Unsupported(Failure):
    """This route can't honour a feature. Another may."""

    def __init__(self, feature: str, reason: str = "its protocol has no such option") -> None:
        super().__init__(
            Code.INVALID_REQUEST, f"This model's provider can't honour '{feature}': {reason}.", param=feature
        )


def present(**fields: Any) -> dict[str, Any]:
    """Some servers refuse an explicit null."""
    return {name: value for name, value in fields.items() if value is not None}


def known_extras(
    extra: dict[str, Any] | None, known: Collection[str] = (), warn: Callable[[str], None] | None = None
) -> dict[str, Any]:
    """Those of the client's other parameters that a protocol has too.

    Any other that asks for something is refused, and one that turns something off is left out with a warning.
    """
    taken = {}
    for name, value in (extra or {}).items():
        if name in known and value is not None:
            taken[name] = value
        elif name in HINTS or value == _DEFAULTS.get(name):
            continue
        elif value:
            raise Unsupported(name[:100])
        elif value is False and warn:
            warn(f"This model's provider has no '{name[:100]}' to turn off, so it was left out.")
    return taken


def with_thinking_read(request: ChatRequest) -> ChatRequest:
    """Clients of other gateways send Anthropic's `thinking` object to every model, whatever their API."""
    extra = dict(request.extra or {})
    match extra.pop("thinking", None):
        case {"type": "disabled" | "between_tools"}:
            budget = 0
        case {"type": "enabled", "budget_tokens": int(tokens)} if tokens > 0:
            budget = tokens
        case {"type": "enabled" | "adaptive"}:
            budget = -1
        case _:
            return request
    return replace(request, thinking_budget=budget, extra=extra)


def budget_of(effort: str) -> int:
    if effort not in BUDGET_OF_EFFORT:
        raise Unsupported("reasoning_effort", f"it knows {', '.join(BUDGET_OF_EFFORT)}")
    return BUDGET_OF_EFFORT[effort]


def effort_of(budget: int) -> str:
    return "none" if budget == 0 else "low" if budget < 4096 else "medium" if budget < 16384 else "high"


def within_tool_limit(tools: list[Tool], conversation: object) -> list[Tool]:
    """Deferred tools are offered from the start. When that makes too many, only those that the conversation names."""
    if len(tools) <= MAX_TOOLS:
        return tools
    said = encode_json(conversation)
    return [tool for tool in tools if not (tool.extra or {}).get("defer_loading") or encode_json(tool.name) in said]
