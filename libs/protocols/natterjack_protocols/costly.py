"""What in a request costs money beyond its tokens or names a model, in any protocol."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from natterjack_contracts.chat import ChatRequest, ChatResult

USUAL_TOOL_CALLS = 3  # assumed for a hosted tool that the request does not limit
# Tools that the provider runs, and whose results the model reads at the caller's expense.
_HOSTED_TOOLS = (
    *("web_search", "web_fetch", "x_search", "browser_search", "google_", "url_context", "file_search"),
    *("code_execution", "code_interpreter", "mcp", "advisor", "openrouter:"),
)
_HOSTED_OPTIONS = ("web_search_options", "search_parameters", "plugins")
# These hold the client's own words and schemas, where "model" is just a word.
_CONTENT = frozenset(
    {"model", "messages", "input", "system", "instructions", "prompt", "metadata", "client_metadata", "moderation"}
    | {"response_format", "text", "output_config", "output_format", "functions", "prediction", "documents"}
    | {"parameters", "input_schema", "output_schema", "input_examples", "function", "schema", "headers"}
    | {"guided_json", "json_schema", "structured_outputs"}
)
_WITHOUT_COST = (_CONTENT - {"prediction"}) | {"stream", "temperature", "top_p", "max_tokens", "max_completion_tokens"}
_NAMING = ("model", "models", "fallbacks", "preset")


@dataclass(slots=True)
class Costly:
    service: str = ""
    us_only: bool = False
    cache_marks: bytes = b""  # JSON that holds them, if there are any
    tool_calls: int = 0
    paints: bool = False  # OpenAI's image tool
    extra_passes: int = 0  # a compaction or an advisor reads the whole prompt again, and writes about it
    predicted_bytes: int = 0  # of a predicted answer, whose rejected tokens are billed as output
    models: list[str] = field(default_factory=list)

    @property
    def long_cache(self) -> bool:
        """It reads the whole body, so ask only when the price depends on it."""
        return b'"1h"' in self.cache_marks


def costly_in(request: ChatRequest) -> Costly:
    options = _options(request)
    cached = request.original.read_part() if request.original else msgspec.json.encode(_extras(request))
    if not options:
        return Costly(cache_marks=cached)
    tools = [tool for tool in _as_list(options.get("tools")) if isinstance(tool, dict)]
    # Gemini's tools have no type: each is an object with its name as the only key.
    given = (tool for own in _for_gemini(options) for tool in _as_list(own.get("tools")) if isinstance(tool, dict))
    tools += [{"type": re.sub("(?=[A-Z])", "_", name).lower()} for tool in given for name in tool]
    kinds = [str(tool.get("type")) for tool in tools]
    hosted = [tool for tool, kind in zip(tools, kinds, strict=True) if kind.startswith(_HOSTED_TOOLS)]
    calls = sum(_positive(tool.get("max_uses")) or USUAL_TOOL_CALLS for tool in hosted)
    calls += any(options.get(name) not in (None, []) for name in _HOSTED_OPTIONS)
    calls += USUAL_TOOL_CALLS * bool(options.get("mcp_servers") and not any("mcp" in kind for kind in kinds))
    calls += b'"systemTool"' in msgspec.json.encode(options.get("bedrock"))  # billed once for a request
    compacts = b'"compact' in msgspec.json.encode(options.get("context_management"))
    return Costly(
        _service(options),
        options.get("inference_geo") == "us",
        cached,
        min(calls, _positive(options.get("max_tool_calls")) or calls),
        "image_generation" in kinds,
        compacts + sum("advisor" in kind for kind in kinds),
        len(msgspec.json.encode(options["prediction"])) if options.get("prediction") else 0,
        named_models(options),
    )


def cost_field(result: ChatResult) -> dict[str, float]:
    """For the last usage of a stream, whose headers left before its cost was known."""
    return {"cost_eur": result.cost / 1e9}


def service_tier(request: ChatRequest) -> str:
    return _service(_options(request))


def named_models(options: Mapping[str, Any]) -> list[str]:
    """Those beside the request's own, such as OpenRouter's `models` or the model of a tool."""
    return list(dict.fromkeys(_names({name: value for name, value in options.items() if name not in _CONTENT})))


def _names(start: Any) -> Iterator[str]:
    pending = [start]
    while pending:
        value = pending.pop()
        if isinstance(value, list):
            pending += value
        elif isinstance(value, dict):
            kind = value.get("type")
            # A function's `parameters` are a schema, but those of OpenRouter's tools are options.
            is_hosted = isinstance(kind, str) and kind.startswith("openrouter:")
            for name, inner in value.items():
                if name in _NAMING or name.endswith(("_model", "_models")):
                    yield from (named for named in _as_list(inner) if isinstance(named, str) and named)
                if is_hosted or name not in _CONTENT:
                    pending.append(inner)


def _options(request: ChatRequest) -> dict[str, Any]:
    """The request's top-level fields, apart from the conversation and the commonest switches."""
    if request.original is None:
        return request.extra or {}
    fields = request.original.fields
    return (request.extra or {}) | {name: value for name, value in fields.items() if name not in _WITHOUT_COST}


def _extras(request: ChatRequest) -> list[Any]:
    parts = (part for message in request.messages for part in message.parts)
    return [holder.extra for holder in (request, *request.messages, *parts, *(request.tools or ())) if holder.extra]


def _service(options: Mapping[str, Any]) -> str:
    if options.get("speed") == "fast":
        return "fast"
    asked = (own.get(name) for own in (*_for_gemini(options), options) for name in ("service_tier", "serviceTier"))
    return next((tier.lower() for tier in asked if isinstance(tier, str)), "")


def _for_gemini(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    holders = (options, options.get("extra_body"))
    return [own for holder in holders if isinstance(holder, dict) and isinstance(own := holder.get("google"), dict)]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _positive(value: Any) -> int:
    return value if type(value) is int and value > 0 else 0
