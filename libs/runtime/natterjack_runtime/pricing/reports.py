"""Reads what a provider reported into the lines of a bill. Whatever is missing or makes no sense counts as zero."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from natterjack_contracts.catalog import US_ONLY_PERCENT
from natterjack_contracts.usage import Usage
from natterjack_runtime.pricing.pictures import GPT_IMAGE, tokens_of_picture

Body = dict[str, Any]
_MEDIA = ("audio", "image", "video")
_BEDROCK_TIERS = {"flex": 50, "priority": 175}  # in percent of the standard price; the list has no such variants
_MOST = 10**12


@dataclass(slots=True)
class Line:
    """One model's work. `details` are shares of `usage`, or things that it does not count, such as tool calls."""

    usage: Usage
    details: dict[str, int] = field(default_factory=dict)
    model: str = ""  # as the provider named it
    service: str = ""
    percent: int = 100
    price_list: str = ""  # set for a tool's own model, which the route's prices don't cover

    def parts(self) -> dict[str, int]:
        """Counts that don't overlap."""
        usage = self.usage
        cached = min(max(usage.cached_tokens, 0), usage.input_tokens)
        written = min(max(usage.cache_write_tokens, 0), usage.input_tokens - cached)
        fresh = usage.input_tokens - cached - written
        parts = {"input": fresh, "cached_input": cached, "cache_write": written, "output": usage.output_tokens}
        for part, count in (*self.details.items(), ("reasoning", usage.reasoning_tokens), ("request", 1)):
            if count > 0 and (whole := _SHARE_OF.get(part)):
                count = min(count, parts[whole])
                parts[whole] -= count
            parts[part] = max(count, 0)
        return parts


_SHARE_OF = {
    "cache_write_1h": "cache_write",
    "reasoning": "output",
    **{f"{kind}_input": "input" for kind in _MEDIA},
    **{f"{kind}_output": "output" for kind in _MEDIA},
    **{f"cached_{kind}": "cached_input" for kind in _MEDIA},
}


def lines_of(protocol: str, body: Body, usage: Usage) -> list[Line]:
    """`usage` holds the totals, which may be our own estimate."""
    return _READERS[protocol](body, usage) if protocol in _READERS else [Line(usage)]


def usage_in(protocol: str, body: Body) -> Usage | None:
    """The totals, for a reply that failed before its reader came to them."""
    if protocol == "messages":
        usage = _anthropic_usage(_at(body, "usage"))
        return usage if usage.total_tokens else None
    line = media_line(body, "output")
    return line.usage if line else None


def stated_usd(body: Body) -> Decimal | None:
    """The provider's own figure: OpenRouter's, Perplexity's or xAI's."""
    usage = _at(body, "usage")
    cost = _amount(usage, "cost", "total_cost") or _amount(usage, "cost")
    if cost is not None:
        # With the operator's own key behind OpenRouter, `cost` is only its fee.
        upstream = _amount(usage, "cost_details", "upstream_inference_cost") if _at(usage, "is_byok") else None
        return cost + (upstream or 0)
    ticks = _amount(usage, "cost_in_usd_ticks")
    return None if ticks is None else ticks.scaleb(-10)


def media_line(body: Body, output: str) -> Line | None:
    """Of a reply with a picture, a sound or a transcript. `output` is the part that its tokens are unless it says."""
    if gemini := _at(body, "usageMetadata"):
        made = _count(gemini, "candidatesTokenCount")
        read, cached = _count(gemini, "promptTokenCount"), _count(gemini, "cachedContentTokenCount")
        [line] = _gemini(body, Usage(read, made + _count(gemini, "thoughtsTokenCount"), cached))
        is_itemized = bool(_at(gemini, "candidatesTokensDetails"))
    else:
        given = _at(body, "usage")
        read = _count(given, "input_tokens") or _count(given, "prompt_tokens")
        made = _count(given, "output_tokens") or _count(given, "completion_tokens")
        cached = sum(_count(given, f"{name}_tokens_details", "cached_tokens") for name in ("input", "prompt"))
        line = Line(Usage(read, made, cached), _openai_details(given))
        is_itemized = bool(_at(given, "output_tokens_details"))
    if not is_itemized and output != "output":
        line.details[output] = made
    return line if line.usage.total_tokens else None


def _openai(body: Body, usage: Usage) -> list[Line]:
    given = _at(body, "usage")
    if (cached := _count(given, "num_cached_tokens") or _count(given, "cached_tokens")) > usage.cached_tokens:
        usage = replace(usage, cached_tokens=cached)  # Mistral's and Moonshot's own fields
    service = _text(body, "service_tier") or _text(given, "service_tier")
    details = _openai_details(given) | {"second": _count(given, "prompt_audio_seconds")}
    return [Line(usage, details, _text(body, "model"), service)]


def _openai_details(usage: Any) -> dict[str, int]:
    read = (
        _at(usage, "prompt_tokens_details") or _at(usage, "input_tokens_details") or _at(usage, "input_token_details")
    )
    made = _at(usage, "completion_tokens_details") or _at(usage, "output_tokens_details")
    return {
        f"{kind}_{way}": count
        for way, details in (("input", read), ("output", made))
        if details
        for kind in _MEDIA
        if (count := _count(details, f"{kind}_tokens"))
    }


def _responses(body: Body, usage: Usage) -> list[Line]:
    lines = _openai(body, usage)
    calls = [item for item in _items(body, "output") if _text(item, "status") != "failed"]
    kinds = Counter((_text(call, "type"), _text(call, "action", "type") or "search") for call in calls)
    containers = {_text(call, "container_id") for call in calls if call.get("type") == "code_interpreter_call"}
    lines[0].details |= {
        # Opening a page, and finding text in it, are free.
        "web_search": _count(body, "tool_usage", "web_search", "num_requests") or kinds["web_search_call", "search"],
        "file_search": kinds["file_search_call", "search"],
        "container": len(containers),
    }
    painted = media_line({"usage": _at(body, "tool_usage", "image_gen")}, "image_output")
    if not painted and (pictures := [call for call in calls if call.get("type") == "image_generation_call"]):
        tokens = sum(tokens_of_picture(_text(picture, "quality"), _text(picture, "size")) for picture in pictures)
        painted = Line(Usage(0, tokens), {"image_output": tokens})
    if painted:
        tools = (tool for tool in _items(body, "tools") if tool.get("type") == "image_generation")
        painted.model, painted.price_list = _text(next(tools, None), "model") or GPT_IMAGE, "openai"
        lines.append(painted)
    return lines


def _messages(body: Body, usage: Usage) -> list[Line]:
    given, model = _at(body, "usage"), _text(body, "model")
    percent = US_ONLY_PERCENT if _text(given, "inference_geo") == "us" else 100

    def line(step: Any, totals: Usage) -> Line:
        details = {"cache_write_1h": _count(step, "cache_creation", "ephemeral_1h_input_tokens")}
        return Line(totals, details, _text(step, "model") or model, _text(given, "speed"), percent)

    # The totals leave out compactions, advisors and a model that declined, each of which is billed on its own.
    steps = _items(given, "iterations")
    kinds = [_text(step, "type") for step in steps]
    if "fallback_message" in kinds:  # a model that declined before any output is free
        steps = [step for step in steps if step.get("type") != "message" or _count(step, "output_tokens")]
    elif usage.estimated or kinds.count("message") < 2:
        steps = [step for step in steps if step.get("type") != "message"]
    lines = [line(step, _anthropic_usage(step)) for step in steps]
    if not any(step.get("type") in ("message", "fallback_message") for step in steps):
        lines.insert(0, line(given, usage))
    lines[0].details["web_search"] = _count(given, "server_tool_use", "web_search_requests")
    return lines


def _anthropic_usage(step: Body) -> Usage:
    cached, written = _count(step, "cache_read_input_tokens"), _count(step, "cache_creation_input_tokens")
    return Usage(_count(step, "input_tokens") + cached + written, _count(step, "output_tokens"), cached, written)


def _gemini(body: Body, usage: Usage) -> list[Line]:
    given, model = _at(body, "usageMetadata"), _text(body, "modelVersion")

    def by_kind(name: str) -> Counter[str]:
        counts: Counter[str] = Counter()
        for detail in _items(given, name):
            counts[_text(detail, "modality").lower().replace("document", "image")] += _count(detail, "tokenCount")
        return counts

    cached, made = by_kind("cacheTokensDetails"), by_kind("candidatesTokensDetails")
    fresh = by_kind("promptTokensDetails") + by_kind("toolUsePromptTokensDetails") - cached
    details: dict[str, int] = {}
    for kind in _MEDIA:
        details |= {f"{kind}_input": fresh[kind], f"cached_{kind}": cached[kind], f"{kind}_output": made[kind]}
    queries = [_at(candidate, "groundingMetadata", "webSearchQueries") for candidate in _items(body, "candidates")]
    searches = sum(len(set(map(str, filter(None, asked)))) for asked in queries if isinstance(asked, list))
    # Before Gemini 3, a request with searches counts as one.
    details["web_search"] = min(searches, 1) if "gemini-1" in model or "gemini-2" in model else searches
    service = _text(given, "serviceTier") or _text(given, "trafficType").rpartition("_")[2]
    return [Line(usage, details, model.removeprefix("models/"), service.lower())]


def _converse(body: Body, usage: Usage) -> list[Line]:
    writes = _items(body, "usage", "cacheDetails")
    details = {
        "cache_write_1h": sum(_count(write, "inputTokens") for write in writes if write.get("ttl") == "1h"),
        "web_search": _count(body, "grounded"),
    }
    return [Line(usage, details, percent=_BEDROCK_TIERS.get(_text(body, "serviceTier", "type"), 100))]


_READERS: dict[str, Callable[[Body, Usage], list[Line]]] = {
    "chat": _openai,
    "responses": _responses,
    "messages": _messages,
    "gemini": _gemini,
    "converse": _converse,
}


def _at(value: Any, *path: str) -> Any:
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _amount(value: Any, *path: str) -> Decimal | None:
    number = _at(value, *path)
    return Decimal(str(number)) if type(number) in (int, float) and 0 <= number < 10**15 else None


def _count(value: Any, *path: str) -> int:
    number = _at(value, *path)
    return math.ceil(number) if type(number) in (int, float) and 0 < number < _MOST else 0


def _text(value: Any, *path: str) -> str:
    text = _at(value, *path)
    return text[:200] if isinstance(text, str) else ""


def _items(value: Any, *path: str) -> list[Body]:
    items = _at(value, *path)
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []
