"""A Responses body as a ChatRequest. What is not named here is passed on as it came."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, to_builtins
from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import OutputFormat, Tool, ToolChoice, text_message
from natterjack_contracts.original import RESPONSES
from natterjack_protocols.fields import (
    MAX_MESSAGES,
    Name,
    Probability,
    Temperature,
    TokenLimit,
    Unknown,
    convert,
    unknown_fields,
)
from natterjack_protocols.gaps import NO_GAPS, Gaps
from natterjack_protocols.openai.responses.forward import bare_references
from natterjack_protocols.openai.responses.read_input import KEEPS_NOTHING, Conversation
from natterjack_protocols.openai.responses.tools import BUILT_IN, Toolbox, ToolShape
from natterjack_protocols.openai.responses.tools import ResponsesTool as ResponsesTool
from natterjack_protocols.options import present, within_tool_limit

_UNTRANSLATABLE = {
    "previous_response_id": "this user has no stored response with that id. It may have expired.",
    "conversation": KEEPS_NOTHING,
    "prompt": "this model's provider keeps no prompts. Send it as `instructions`.",
    "top_logprobs": "this model gives log probabilities only on /v1/chat/completions.",
}
# Passed on, these would stand in for what was checked and priced.
_OF_CHAT_COMPLETIONS = ("messages", "max_tokens", "max_completion_tokens", "n", "response_format", "functions")


class NamedFunction(Struct):
    """Any one tool."""

    name: str | None = None
    type: str = "function"
    namespace: str | None = None


class AllowedTools(Struct, tag="allowed_tools"):
    mode: Literal["auto", "required"]
    tools: list[NamedFunction]


class TextFormat(Struct, omit_defaults=True):
    type: Literal["text", "json_object", "json_schema"]
    name: str | None = None
    description: str | None = None
    schema: dict[str, Any] | None = None
    strict: bool | None = None


class TextOptions(Struct, omit_defaults=True):
    format: TextFormat | None = None
    verbosity: Literal["low", "medium", "high"] | None = None


class ReasoningOptions(Struct, omit_defaults=True):
    effort: str | None = None
    # Whatever reasoning the provider shows is the summary, and all that the client sends back is the context.
    summary: str | None = None
    generate_summary: str | None = None
    context: str | None = None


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
    tools: list[dict[str, Any]] | None = None
    tool_choice: Literal["auto", "none", "required"] | dict[str, Any] | None = None
    parallel_tool_calls: bool | None = None
    text: TextOptions | None = None
    reasoning: ReasoningOptions | None = None
    include: list[str] | None = None
    metadata: Annotated[dict[str, Annotated[str, Meta(max_length=512)]], Meta(max_length=16)] | None = None
    truncation: Literal["auto", "disabled"] | None = None
    # A translation does without these: the first limits hosted tools, and the second pads events.
    max_tool_calls: int | None = None
    stream_options: dict[str, Any] | None = None
    previous_response_id: str | None = None


def read_request(given: dict[str, Any], model: str, key: bytes) -> tuple[ResponsesRequest, ChatRequest, Conversation]:
    """`model` is the listed name of the body's model, and `key` seals this user's reasoning."""
    gaps = Gaps()
    body = read_body(given, gaps)
    toolbox = Toolbox(gaps)
    toolbox.add(body.tools or [], "tools")
    conversation = Conversation(body.input or [], model, key, toolbox, gaps)
    request = translate_body(body, given, conversation, gaps)
    forwarded = given | {"input": conversation.items} if isinstance(body.input, list) else given
    request.original = gaps.original(RESPONSES, forwarded)
    request.original.has_sealed_items = None in conversation.items
    request.original.foreign_ids = bare_references(conversation.items) | request.original.foreign_ids
    return body, request, conversation


def read_body(given: dict[str, Any], gaps: Gaps = NO_GAPS) -> ResponsesRequest:
    for name in _OF_CHAT_COMPLETIONS:
        if given.get(name) is not None:
            raise invalid(name, "it is a parameter of /v1/chat/completions, not of /v1/responses.")
    body = gaps.convert(given, ResponsesRequest)
    for name, reason in _UNTRANSLATABLE.items():
        if given.get(name):
            gaps.block(invalid(name, reason))
    if given.get("context_management"):
        gaps.leave_out("'context_management'")
    if "message.output_text.logprobs" in (body.include or ()):
        gaps.block(invalid("include", _UNTRANSLATABLE["top_logprobs"]))
    for name, known in (("reasoning", body.reasoning), ("text", body.text)):
        if known and (unknown := unknown_fields(given[name], known)):
            gaps.block(invalid(f"{name}.{next(iter(unknown))[:100]}", "this model's provider has no such option."))
    return body


def translate_body(
    body: ResponsesRequest, given: dict[str, Any], conversation: Conversation, gaps: Gaps = NO_GAPS
) -> ChatRequest:
    messages = [text_message("system", body.instructions)] if body.instructions else []
    if not (messages := messages + conversation.messages):
        if not (body.input or any(map(given.get, _UNTRANSLATABLE))):
            raise invalid("input", "it is required.")
        gaps.block(invalid("input", "it holds nothing that this model's provider takes."))
        messages = [text_message("user", "")]
    text = body.text or TextOptions()
    extra = unknown_fields(given, body) or {}
    request = ChatRequest(
        model=body.model,
        messages=messages,
        max_tokens=body.max_output_tokens,
        temperature=body.temperature,
        top_p=body.top_p,
        output_format=_output_format(text.format) if text.format else None,
        reasoning_effort=body.reasoning.effort if body.reasoning else None,
        extra={name: value for name, value in extra.items() if name not in _UNTRANSLATABLE} or None,
        route=conversation.route,
        verbosity=text.verbosity,
        truncate=body.truncation == "auto",
        shows_pictures=True,
    )
    toolbox = conversation.toolbox
    if body.tools and not (toolbox.functions or toolbox.lacks_some):
        toolbox.add(body.tools, "tools")
    try:
        tools, choice = _choose_tools(toolbox, body.tool_choice)
    except Unknown as unknown:
        gaps.block(unknown)
        tools, choice = list(toolbox.functions.values()), None
    if tools:  # chat completions refuses these options when there are none, and Responses does not
        request.tools = [_without_responses_fields(tool) for tool in within_tool_limit(tools, body.input)]
        request.tool_choice, request.parallel_tool_calls = choice, body.parallel_tool_calls
    return request


def echoed_options(body: ResponsesRequest, given: dict[str, Any] | None = None) -> dict[str, Any]:
    """What a response repeats of its request: every field that the Open Responses specification requires."""
    given = given or {}
    text = {"format": {"type": "text"}} | to_builtins(body.text or {})
    if text["format"]["type"] == "json_schema":
        text["format"] = {"name": "answer", "description": None, "strict": False} | text["format"]
    nulls = dict.fromkeys(("description", "parameters", "strict"))
    return {
        "background": bool(body.background),
        "frequency_penalty": given.get("frequency_penalty") or 0,
        "instructions": body.instructions,
        "max_output_tokens": body.max_output_tokens,
        "max_tool_calls": body.max_tool_calls,
        "metadata": body.metadata or {},
        "parallel_tool_calls": body.parallel_tool_calls is not False,
        "presence_penalty": given.get("presence_penalty") or 0,
        "previous_response_id": given.get("previous_response_id"),
        "prompt_cache_key": given.get("prompt_cache_key"),
        "reasoning": {"effort": None, "summary": None} | to_builtins(body.reasoning or {}),
        "safety_identifier": given.get("safety_identifier"),
        "service_tier": "default",
        "store": body.store is not False,
        "temperature": 1 if body.temperature is None else body.temperature,
        "text": text,
        "tool_choice": body.tool_choice or "auto",
        "tools": [nulls | tool if tool.get("type") == "function" else tool for tool in body.tools or ()],
        "top_logprobs": 0,
        "top_p": 1 if body.top_p is None else body.top_p,
        "truncation": body.truncation or "disabled",
    }


def _without_responses_fields(tool: Tool) -> Tool:
    return replace(tool, extra=present(cache_control=tool.extra.get("cache_control")) or None) if tool.extra else tool


def _choose_tools(
    toolbox: Toolbox, choice: Literal["auto", "none", "required"] | dict[str, Any] | None
) -> tuple[list[Tool], ToolChoice | None]:
    tools = list(toolbox.functions.values())
    if choice is None:
        return tools, None
    if isinstance(choice, str):
        mode = choice
    elif choice.get("type") == "allowed_tools":
        allowed = convert(choice, AllowedTools, at="tool_choice")
        names = {_chosen(toolbox, tool) for tool in allowed.tools}
        tools, mode = [tool for tool in tools if tool.name in names], allowed.mode
    elif name := _chosen(toolbox, convert(choice, NamedFunction, at="tool_choice")):
        return tools, ToolChoice("named", name)
    else:
        raise Unknown("tool_choice.type", "it forces a hosted tool that this model's provider lacks.")
    if mode == "required" and not tools:
        raise Unknown("tool_choice", "'required' needs a tool that this model's provider has.")
    return tools, ToolChoice(mode)


def _chosen(toolbox: Toolbox, tool: NamedFunction) -> str | None:
    """None for a hosted tool."""
    name = tool.type if tool.type in BUILT_IN else tool.name or ""
    if (exact := toolbox.name_of(ToolShape(tool.type, name, tool.namespace))) in toolbox.functions:
        return exact
    found = next((own for own, shape in toolbox.shapes.items() if (shape.kind, shape.name) == (tool.type, name)), None)
    if found is None and tool.type in ("function", "custom"):
        raise Unknown("tool_choice", f"'{name[:100]}' is not among the tools.")
    return found


def _output_format(wanted: TextFormat) -> OutputFormat | None:
    if wanted.type == "text":
        return None
    if wanted.type == "json_schema" and wanted.schema is None:
        raise invalid("text.format.schema", "it is required.")
    return OutputFormat(wanted.type, wanted.schema, wanted.name, wanted.description, wanted.strict)
