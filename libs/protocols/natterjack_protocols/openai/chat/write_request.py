"""A ChatRequest as a chat completions body."""

from typing import Any

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import OutputFormat, ToolChoice
from natterjack_protocols.efforts import takes_verbosity
from natterjack_protocols.openai.chat.profiles import Profile
from natterjack_protocols.openai.chat.write_messages import MessageWriter
from natterjack_protocols.options import HINTS, Unsupported, effort_of, known_extras, present, with_thinking_read

_SAME_NAME = ("temperature", "top_p", "top_k", "stop", "seed")
_ONLY_IN_RESPONSES = frozenset({"client_metadata"})


def build_body(request: ChatRequest, model: str, profile: Profile, *, stream: bool) -> dict[str, Any]:
    body: dict[str, Any] = {}
    if request.extra and request.dialect == "openai":
        left_out = refused_hints(profile) or _ONLY_IN_RESPONSES
        body = {name: value for name, value in request.extra.items() if value is not None and name not in left_out}
    elif request.extra:
        request = with_thinking_read(request)
        body = known_extras(request.extra)
    writer = MessageWriter(profile, same_dialect=request.dialect == "openai", has_tools=bool(request.tools))
    body["model"] = model
    body["messages"] = writer.messages(request.messages)
    for name in _SAME_NAME:
        if (value := getattr(request, name)) is not None:
            if name in profile.lacks:
                raise Unsupported(name)
            body[profile.renamed.get(name, name)] = value
    if request.max_tokens:
        body[profile.max_tokens_field] = request.max_tokens
    if stream:
        body["stream"] = True
        if profile.takes_stream_options:
            body["stream_options"] = {"include_usage": True}
    if request.tools:
        body["tools"] = [writer.tool(tool) for tool in request.tools]
        body |= present(parallel_tool_calls=request.parallel_tool_calls)
    if (choice := request.tool_choice) and (request.tools or choice.mode not in ("auto", "none")):
        body["tool_choice"] = _tool_choice(choice)
    if request.verbosity and takes_verbosity(model):
        body["verbosity"] = request.verbosity
    if request.output_format:
        body["response_format"] = _response_format(request.output_format)
    if request.reasoning_effort or request.thinking_budget is not None:
        body = _thinking(request.reasoning_effort, request.thinking_budget, profile) | body
    return body


def refused_hints(profile: Profile) -> frozenset[str]:
    return HINTS.difference(profile.takes_hints) if profile.refuses_hints else frozenset()


def _thinking(effort: str | None, budget: int | None, profile: Profile) -> dict[str, Any]:
    if profile.thinking == "enabled" and effort == "none":  # Together has a switch, and no such effort
        effort, budget = None, 0
    if budget is None:
        return {"reasoning": {"effort": effort}} if profile.thinking == "reasoning" else {"reasoning_effort": effort}
    match profile.thinking:
        case "reasoning" if budget > 0:
            return {"reasoning": {"max_tokens": budget}}
        case "reasoning":
            return {"reasoning": {"effort": effort} if effort and budget else {"enabled": budget != 0}}
        case "thinking":
            switch: dict[str, Any] = {"thinking": {"type": "enabled" if budget else "disabled"}}
        case "chat_template_kwargs":
            switch = {"chat_template_kwargs": {"enable_thinking": budget != 0}}
        case "enabled":
            switch = {"reasoning": {"enabled": budget != 0}}
        case _:
            return present(reasoning_effort=effort or (effort_of(budget) if budget >= 0 else None))
    return switch | present(reasoning_effort=effort or (effort_of(budget) if budget > 0 else None))


def _tool_choice(choice: ToolChoice) -> str | dict[str, Any]:
    return {"type": "function", "function": {"name": choice.name}} if choice.mode == "named" else choice.mode


def _response_format(wanted: OutputFormat) -> dict[str, Any]:
    if wanted.kind != "json_schema":
        return {"type": wanted.kind}
    schema = present(
        name=wanted.name or "answer", description=wanted.description, schema=wanted.schema, strict=wanted.strict
    )
    return {"type": "json_schema", "json_schema": schema}
