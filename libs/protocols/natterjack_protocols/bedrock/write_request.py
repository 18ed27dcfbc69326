"""A ChatRequest as a Converse body."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import Tool
from natterjack_protocols.anthropic.schemas import JSON_INSTRUCTION, adapt_schema
from natterjack_protocols.anthropic.write_request import DEFAULT_MAX_TOKENS, thinking_for, wants_any_json
from natterjack_protocols.bedrock.families import CLAUDE, Entry, Family, family_of
from natterjack_protocols.bedrock.write_blocks import BlockWriter
from natterjack_protocols.fields import convert
from natterjack_protocols.framing import encode_json
from natterjack_protocols.gemini.own_fields import camel_keys
from natterjack_protocols.options import Unsupported, effort_of, known_extras, present, with_thinking_read

Warn = Callable[[str], None]

_AT_THE_TOP = ("guardrailConfig", "requestMetadata")  # where clients of other gateways send them
_EXTRAS = ("bedrock", "cache_control", "service_tier", *_AT_THE_TOP)
_TIERS = ("default", "flex", "priority", "reserved")
_EFFORTS = {"minimal": "low", "xhigh": "high", "max": "high"}
# A budget holds money by the request's own fields, so these can't be set a second way.
_OURS = ("messages", "system", "inferenceConfig", "serviceTier", "performanceConfig")
_LIMIT = re.compile(r"max_?(new_?|completion_|output_?)?tokens|max_gen_len", re.I)


def build_body(request: ChatRequest, model: str, warn: Warn) -> Entry:
    request, family = with_thinking_read(request), family_of(model)
    if request.seed is not None:
        raise Unsupported("seed")
    extra = known_extras(request.extra, _EXTRAS, warn)
    own = {name: extra[name] for name in _AT_THE_TOP if name in extra} | camel_keys(extra.get("bedrock"), "bedrock")
    given = convert(own.pop("additionalModelRequestFields", {}), Entry, at="bedrock")
    if costly := [*own.keys() & _OURS, *filter(_LIMIT.fullmatch, _keys(given))]:
        raise Unsupported(f"bedrock.{min(costly)}", "it would change what the request costs")
    hosted = convert(own.pop("tools", []), list[Entry], at="bedrock.tools")
    offered = [] if request.tool_choice and request.tool_choice.mode == "none" else request.tools or []
    writer = BlockWriter(family, has_tools=bool(offered or hosted))
    system, messages = writer.conversation(request.messages)
    if "cachePoint" not in messages[-1]["content"][-1]:
        messages[-1]["content"] += writer.cache_point(extra)
    if wants_any_json(request):
        system.append({"text": JSON_INSTRUCTION})

    described: set[str] = set()

    def enforced(schema: Entry) -> Any:
        return adapt_schema(schema, described) if family is CLAUDE else schema

    tools = [entry for one in offered for entry in (_tool(one, enforced), *writer.cache_point(one.extra, "tools"))]
    additional = _sampling(request, family) | _thinking(request, model, family, warn)
    budget = additional.get("thinking", {}).get("budget_tokens")
    config = present(
        maxTokens=request.max_tokens or (budget and budget + DEFAULT_MAX_TOKENS),
        temperature=request.temperature,
        topP=request.top_p,
        stopSequences=request.stop or None,
    )
    tier = extra.get("service_tier")
    body = own | present(
        messages=messages,
        system=system or None,
        inferenceConfig=config or None,
        toolConfig=present(tools=tools + hosted, toolChoice=_tool_choice(request)) if tools or hosted else None,
        outputConfig=_output_config(request, enforced),
        additionalModelRequestFields=additional | given or None,
        serviceTier={"type": tier} if tier in _TIERS else None,
    )
    if described:
        keywords = ", ".join(sorted(described))[:150]
        warn(f"This model's provider enforces no {keywords} in a schema, so the model was only told of them.")
    return body


def _keys(fields: Entry) -> Iterator[str]:
    for name, value in fields.items():
        yield from (name, *value) if isinstance(value, dict) else (name,)


def _tool(tool: Tool, enforced: Callable[[Entry], Any]) -> Entry:
    schema = {"type": "object"} | (tool.parameters or {"properties": {}})
    spec = {"name": tool.name, "inputSchema": {"json": enforced(schema) if tool.strict else schema}}
    return {"toolSpec": spec | present(description=tool.description or None, strict=tool.strict or None)}


def _tool_choice(request: ChatRequest) -> Entry | None:
    if (choice := request.tool_choice) is None or choice.mode in ("auto", "none"):
        return None
    return {"tool": {"name": choice.name}} if choice.mode == "named" else {"any": {}}


def _output_config(request: ChatRequest, enforced: Callable[[Entry], Any]) -> Entry | None:
    if (wanted := request.output_format) is None or wanted.schema is None:
        return None
    schema = encode_json(enforced(wanted.schema)).decode()
    named = present(schema=schema, name=wanted.name or "answer", description=wanted.description)
    return {"textFormat": {"type": "json_schema", "structure": {"jsonSchema": named}}}


def _sampling(request: ChatRequest, family: Family) -> Entry:
    if request.top_k is None:
        return {}
    return {"inferenceConfig": {"topK": request.top_k}} if family.nests_top_k else {"top_k": request.top_k}


def _thinking(request: ChatRequest, model: str, family: Family, warn: Warn) -> Entry:
    budget, effort = request.thinking_budget, request.reasoning_effort
    if (budget is None and effort is None) or request.answered is not None:
        return {}
    if family.thinking == "thinking":
        thinking, effort = thinking_for(request, model)
        return present(thinking=thinking, output_config=effort and {"effort": effort})
    effort = effort or ("medium" if budget is None or budget < 0 else effort_of(budget))
    if effort == "none" or budget == 0:
        return {}
    effort = _EFFORTS.get(effort, effort)
    match family.thinking:
        case "reasoningConfig":
            return {"reasoningConfig": {"type": "enabled", "maxReasoningEffort": effort}}
        case "reasoning_effort":
            return {"reasoning_effort": effort}
        case "reasoning_config":  # it is on or off
            return {"reasoning_config": "high"}
    warn("This model has no setting for its reasoning, so the effort that was asked for was left out.")
    return {}
