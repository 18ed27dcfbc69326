"""A Responses body as a ChatRequest. What is not named here is passed on as it came."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, to_builtins

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import OutputFormat, Tool, ToolChoice, text_message
from natterjack_protocols.fields import (
    MAX_MESSAGES,
    Name,
    Probability,
    Temperature,
    TokenLimit,
    convert,
    unknown_fields,
)
from natterjack_protocols.openai.responses.read_input import KEEPS_NOTHING, Conversation

_REFUSED = {
    "previous_response_id": KEEPS_NOTHING,
    "conversation": KEEPS_NOTHING,
    "prompt": "this server keeps no prompts. Send it as `instructions`.",
    "context_management": "conversations are not compacted.",
    "top_logprobs": "use /v1/chat/completions for log probabilities.",
}
# Passed on, these would stand in for what was checked and priced.
_OF_CHAT_COMPLETIONS = ("messages", "max_tokens", "max_completion_tokens", "n", "response_format", "functions")


class ResponsesTool(Struct):
    type: str
    name: str | None = None
    description: str | None = None
    parameters: dict[str, Any] | None = None
    strict: bool | None = None


class NamedFunction(Struct, tag="function"):
    name: str


class AllowedTools(Struct, tag="allowed_tools"):
    mode: Literal["auto", "required"]
    tools: list[NamedFunction]


class TextFormat(Struct, omit_defaults=True):
    type: Literal["text", "json_object", "json_schema"]
    name: str | None = None
    description: str | None = None
    schema: dict[str, Any] | None = None
    strict: bool | None = None


class TextOptions(Struct, forbid_unknown_fields=True, omit_defaults=True):
    format: TextFormat | None = None
    verbosity: Literal["low", "medium", "high"] | None = None


class ReasoningOptions(Struct, omit_defaults=True):
    effort: str | None = None
    # Whatever reasoning the provider shows is the summary, and all that the client sends back is the context.
    summary: str | None = None
    generate_summary: str | None = None
    context: Literal["auto", "all_turns"] | None = None


class ResponsesRequest(Struct):
    model: Name
    input: str | Annotated[list[dict[str, Any]], Meta(max_length=MAX_MESSAGES)] | None = None
    instructions: str | None = None
    stream: bool | None = None
    background: bool | None = None
    store: bool | None = None
    max_output_tokens: TokenLimit | None = None
    temperature: Temperature | None = None
    top_p: Probability | None = None
    tools: list[ResponsesTool] | None = None
    tool_choice: Literal["auto", "none", "required"] | NamedFunction | AllowedTools | None = None
    parallel_tool_calls: bool | None = None
    text: TextOptions | None = None
    reasoning: ReasoningOptions | None = None
    include: list[str] | None = None
    metadata: Annotated[dict[str, Annotated[str, Meta(max_length=512)]], Meta(max_length=16)] | None = None
    truncation: Literal["auto", "disabled"] | None = None
    # These change nothing here: the first limits built-in tools, and the second pads events.
    max_tool_calls: int | None = None
    stream_options: dict[str, Any] | None = None


def read_body(given: dict[str, Any]) -> ResponsesRequest:
    for name, reason in _REFUSED.items():
        if given.get(name):
            raise invalid(name, reason)
    for name in _OF_CHAT_COMPLETIONS:
        if given.get(name) is not None:
            raise invalid(name, "it is a parameter of /v1/chat/completions, not of /v1/responses.")
    body = convert(given, ResponsesRequest)
    if body.truncation == "auto":
        raise invalid("truncation", "a conversation is never shortened, so only 'disabled' is served.")
    if "message.output_text.logprobs" in (body.include or ()):
        raise invalid("include", _REFUSED["top_logprobs"])
    if body.reasoning and (unknown := unknown_fields(given["reasoning"], body.reasoning)):
        raise invalid(f"reasoning.{next(iter(unknown))[:100]}", "it is not served.")
    return body


def translate_body(body: ResponsesRequest, given: dict[str, Any], conversation: Conversation) -> ChatRequest:
    messages = [text_message("system", body.instructions)] if body.instructions else []
    if not (messages := messages + conversation.messages):
        raise invalid("input", "it is required.")
    text = body.text or TextOptions()
    extra = unknown_fields(given, body) or {}
    if text.verbosity:
        extra["verbosity"] = text.verbosity
    request = ChatRequest(
        model=body.model,
        messages=messages,
        max_tokens=body.max_output_tokens,
        temperature=body.temperature,
        top_p=body.top_p,
        output_format=_output_format(text.format) if text.format else None,
        reasoning_effort=body.reasoning.effort if body.reasoning else None,
        extra={name: value for name, value in extra.items() if name not in _REFUSED} or None,
        route=conversation.route,
    )
    tools = [_tool(tool, given["tools"][n], f"tools[{n}]") for n, tool in enumerate(body.tools or ())]
    tools, choice = _choose_tools(tools, body)
    if tools:  # chat completions refuses these options when there are none, and Responses does not
        request.tools, request.tool_choice, request.parallel_tool_calls = tools, choice, body.parallel_tool_calls
    return request


def echoed_options(body: ResponsesRequest) -> dict[str, Any]:
    """What a response repeats of its request."""
    options: dict[str, Any] = to_builtins(
        {
            "background": bool(body.background),
            "instructions": body.instructions,
            "max_output_tokens": body.max_output_tokens,
            "metadata": body.metadata or {},
            "parallel_tool_calls": body.parallel_tool_calls is not False,
            "previous_response_id": None,
            "reasoning": body.reasoning or {"effort": None, "summary": None},
            "store": False,
            "temperature": body.temperature,
            "text": body.text or {"format": {"type": "text"}},
            "tool_choice": body.tool_choice or "auto",
            "tools": body.tools or [],
            "top_p": body.top_p,
            "truncation": "disabled",
        }
    )
    return options


def _tool(tool: ResponsesTool, given: dict[str, Any], at: str) -> Tool:
    if tool.type != "function":
        raise invalid(f"{at}.type", f"'{tool.type[:100]}' tools are not served, only 'function' tools.")
    if not tool.name:
        raise invalid(f"{at}.name", "it is required.")
    return Tool(tool.name, tool.description, tool.parameters, tool.strict, unknown_fields(given, tool))


def _choose_tools(tools: list[Tool], body: ResponsesRequest) -> tuple[list[Tool], ToolChoice | None]:
    choice = body.tool_choice
    if choice is None:
        return tools, None
    if isinstance(choice, str):
        if choice == "required" and not tools:
            raise invalid("tool_choice", "'required' needs tools.")
        return tools, ToolChoice(choice)
    names = {function.name for function in choice.tools} if isinstance(choice, AllowedTools) else {choice.name}
    if missing := names - {tool.name for tool in tools}:
        raise invalid("tool_choice", f"'{min(missing)[:100]}' is not among the tools.")
    if isinstance(choice, AllowedTools):
        return [tool for tool in tools if tool.name in names], ToolChoice(choice.mode)
    return tools, ToolChoice("named", choice.name)


def _output_format(wanted: TextFormat) -> OutputFormat | None:
    if wanted.type == "text":
        return None
    if wanted.type == "json_schema" and wanted.schema is None:
        raise invalid("text.format.schema", "it is required.")
    return OutputFormat(wanted.type, wanted.schema, wanted.name, wanted.description, wanted.strict)
