"""A ChatRequest as a Messages body."""

import re
from collections.abc import Callable
from typing import Any

from natterjack_contracts.chat import ChatRequest
from natterjack_protocols.anthropic.schemas import JSON_INSTRUCTION, adapt_schema
from natterjack_protocols.anthropic.write_blocks import BlockWriter
from natterjack_protocols.options import Unsupported, budget_of, effort_of, known_extras, present

DEFAULT_MAX_TOKENS = 8192  # beside the thinking budget
MIN_BUDGET = 1024
_CHOICES = {"auto": "auto", "none": "none", "required": "any", "named": "tool"}
_VERSION = re.compile(r"claude-(?:[a-z]+-)?(\d+)(?:[-.](\d)(?!\d))?")
ADAPTIVE_FROM, BUDGETS_UNTIL = (4, 6), (4, 6)


def build_body(
    request: ChatRequest, model: str, *, stream: bool, warn: Callable[[str], None] | None = None
) -> dict[str, Any]:
    same_dialect = request.dialect == "anthropic"
    body = present(**request.extra or {}) if same_dialect else _foreign_extras(request.extra or {}, warn)
    if request.seed is not None:
        raise Unsupported("seed")
    writer = BlockWriter(same_dialect=same_dialect)
    system, messages = writer.conversation(request.messages)
    if wants_any_json(request):
        system.append({"type": "text", "text": JSON_INSTRUCTION})
    described: set[str] = set()
    body |= present(
        model=model,
        messages=messages,
        system=system or None,
        temperature=request.temperature,
        top_p=request.top_p,
        top_k=request.top_k,
        stop_sequences=request.stop or None,
        stream=stream or None,
    )
    if request.tools:
        body["tools"] = [writer.tool(tool) for tool in request.tools]
        for tool in body["tools"]:
            if tool.get("strict") and not same_dialect:
                tool["input_schema"] = adapt_schema(tool["input_schema"], described)
    if choice := _tool_choice(request):
        body["tool_choice"] = choice

    thinking, effort = thinking_for(request, model)
    if thinking:
        body.setdefault("thinking", thinking)
    if request.answered is not None:
        body.pop("thinking", None)  # it is over, and can't be combined with a prefill
    budget = body["thinking"].get("budget_tokens") if isinstance(body.get("thinking"), dict) else None
    body["max_tokens"] = request.max_tokens or DEFAULT_MAX_TOKENS + (budget if isinstance(budget, int) else 0)
    if config := present(effort=effort, format=_output_format(request, described)):
        given = body.get("output_config")
        body["output_config"] = (given if isinstance(given, dict) else {}) | config
    if described and warn:
        keywords = ", ".join(sorted(described))[:150]
        warn(f"This model's provider enforces no {keywords} in a schema, so the model was only told of them.")
    return body


def wants_any_json(request: ChatRequest) -> bool:
    return (wanted := request.output_format) is not None and wanted.kind != "text" and wanted.schema is None


def trim_prefill(messages: list[dict[str, Any]]) -> str:
    """Anthropic refuses a prefill that ends in white space. Gives what was cut, which the model will write again."""
    if not messages or messages[-1]["role"] != "assistant":
        return ""
    if isinstance(said := messages[-1]["content"], str):
        if said == said.rstrip():
            return ""
        messages[-1]["content"] = [{"type": "text", "text": said}]
    if (last := messages[-1]["content"][-1]).get("type") != "text":
        return ""
    text: str = last["text"]
    last["text"] = text.rstrip()
    if not last["text"]:
        messages[-1]["content"].pop()
        if not messages[-1]["content"]:
            messages.pop()
    return text[len(last["text"]) :]


def _foreign_extras(extra: dict[str, Any], warn: Callable[[str], None] | None) -> dict[str, Any]:
    body = known_extras(extra, ("thinking", "output_config", "cache_control"), warn)
    if isinstance(user := extra.get("safety_identifier") or extra.get("user"), str):
        body["metadata"] = {"user_id": user}
    return body


def _tool_choice(request: ChatRequest) -> dict[str, Any] | None:
    mode, name = (request.tool_choice.mode, request.tool_choice.name) if request.tool_choice else ("auto", None)
    one_call = request.parallel_tool_calls is False and mode != "none"
    if (not request.tools and mode in ("auto", "none")) or not (request.tool_choice or one_call):
        return None
    return present(type=_CHOICES[mode], name=name, disable_parallel_tool_use=one_call or None)


def _output_format(request: ChatRequest, described: set[str]) -> dict[str, Any] | None:
    if (wanted := request.output_format) is None or wanted.schema is None:
        return None
    is_own = request.dialect == "anthropic"
    return {"type": "json_schema", "schema": wanted.schema if is_own else adapt_schema(wanted.schema, described)}


def adaptive_instead(request: ChatRequest, model: str) -> tuple[dict[str, Any], str | None] | None:
    """The thinking and the effort that stand for a budget, for a model that refuses one."""
    if (request.thinking_budget or 0) <= 0:
        return None
    thinking, effort = thinking_for(request, model)
    return (thinking, effort) if thinking and thinking["type"] == "adaptive" else None


def thinking_for(request: ChatRequest, model: str) -> tuple[dict[str, Any] | None, str | None]:
    """The `thinking` object and the effort. Older models take only a budget, and newer ones only an effort."""
    budget, effort = request.thinking_budget, request.reasoning_effort
    version = (int(found[1]), int(found[2] or 0)) if (found := _VERSION.search(model)) else None
    own = request.dialect == "anthropic"  # there, an effort does not turn thinking on
    if budget == 0 or effort == "none":
        return {"type": "disabled"}, effort if own else None
    if budget is None and (own or effort is None):
        return None, effort
    has_budget = budget is not None and budget > 0
    if version is None:
        adaptive = own and not has_budget
    else:
        adaptive = version > BUDGETS_UNTIL if has_budget else version >= ADAPTIVE_FROM
    if adaptive:
        effort = effort_of(budget) if budget and has_budget and not effort else effort
        shown = None if own and not has_budget else "summarized"  # newer models hide their thinking by default
        return present(type="adaptive", display=shown), "low" if effort == "minimal" else effort
    if own and has_budget:
        return {"type": "enabled", "budget_tokens": budget}, effort
    if budget == -1 and effort is None and request.lenient:
        return None, None
    tokens = budget if budget and has_budget else budget_of(effort or "medium")
    if request.max_tokens and tokens >= request.max_tokens:
        if request.max_tokens <= MIN_BUDGET:
            feature = "reasoning_effort" if budget is None else "thinking"
            raise Unsupported(feature, f"it needs max_tokens above {MIN_BUDGET}")
        tokens = request.max_tokens * 3 // 4
    return {"type": "enabled", "budget_tokens": max(tokens, MIN_BUDGET)}, effort if own else None
