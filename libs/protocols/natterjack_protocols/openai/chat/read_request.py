"""A chat completions body as a ChatRequest. What is not named here is passed on as it came."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import OutputFormat, Tool, ToolChoice
from natterjack_contracts.original import CHAT
from natterjack_protocols.fields import (
    MAX_MESSAGES,
    Int64,
    Probability,
    Temperature,
    TokenLimit,
    convert,
    unknown_fields,
)
from natterjack_protocols.gaps import NO_GAPS, Gaps
from natterjack_protocols.openai.chat.read_messages import ChatMessage, translate_message


class FunctionDefinition(Struct):
    name: str
    description: str | None = None
    parameters: dict[str, Any] | None = None
    strict: bool | None = None


class FunctionTool(Struct):
    function: FunctionDefinition
    type: Literal["function"] = "function"


class JsonSchemaFormat(Struct):
    name: str | None = None
    description: str | None = None
    schema: dict[str, Any] | None = None
    strict: bool | None = None


class ResponseFormat(Struct):
    type: Literal["text", "json_object", "json_schema"]
    json_schema: JsonSchemaFormat | None = None


class StreamOptions(Struct):
    include_usage: bool | None = None


class ChatCompletionRequest(Struct):
    messages: Annotated[list[ChatMessage], Meta(min_length=1, max_length=MAX_MESSAGES)]
    model: str | None = None
    stream: bool | None = None
    stream_options: StreamOptions | None = None
    max_tokens: TokenLimit | None = None
    max_completion_tokens: TokenLimit | None = None
    temperature: Temperature | None = None
    top_p: Probability | None = None
    top_k: Int64 | None = None
    stop: str | list[str] | None = None
    seed: Int64 | None = None
    n: Annotated[int, Meta(ge=1, le=128)] | None = None
    tools: list[dict[str, Any]] | None = None
    tool_choice: str | dict[str, Any] | None = None
    parallel_tool_calls: bool | None = None
    response_format: ResponseFormat | None = None
    reasoning_effort: str | None = None


def read_request(given: dict[str, Any]) -> tuple[ChatCompletionRequest, ChatRequest]:
    """For a client that takes a provider's reply as it comes."""
    body, request = translate_request(given, gaps := Gaps())
    request.original = gaps.original(CHAT, given)
    return body, request


def translate_request(given: dict[str, Any], gaps: Gaps = NO_GAPS) -> tuple[ChatCompletionRequest, ChatRequest]:
    body = gaps.convert(given, ChatCompletionRequest)
    if body.n not in (None, 1):
        gaps.block(invalid("n", "this model gives one choice for each request."))
    for legacy in ("functions", "function_call"):
        if given.get(legacy):
            gaps.block(invalid(legacy, "use tools and tool_choice, which replace it."))
    request = ChatRequest(
        model=body.model or "",
        messages=[
            translate_message(message, given["messages"][index], index, gaps)
            for index, message in enumerate(body.messages)
        ],
        max_tokens=body.max_completion_tokens or body.max_tokens,
        temperature=body.temperature,
        top_p=body.top_p,
        top_k=body.top_k,
        stop=[body.stop] if isinstance(body.stop, str) else body.stop,
        seed=body.seed,
        tools=list(_tools(body.tools or [], gaps)) or None,
        tool_choice=_tool_choice(body.tool_choice, gaps) if body.tool_choice else None,
        parallel_tool_calls=body.parallel_tool_calls,
        output_format=_output_format(body.response_format) if body.response_format else None,
        reasoning_effort=body.reasoning_effort,
        extra=unknown_fields(given, body),
        choices=body.n or 1,
        shows_pictures=True,
    )
    if body.tools and not request.tools and body.tool_choice == "required":
        gaps.block(invalid("tool_choice", "it needs a tool that this model's provider lacks."))
    return body, request


def _tools(tools: list[dict[str, Any]], gaps: Gaps) -> Iterator[Tool]:
    for index, given in enumerate(tools):
        if (kind := given.get("type") or "function") == "function":
            tool = convert(given, FunctionTool, at=f"tools[{index}]")
            function, extra = tool.function, unknown_fields(given, tool)
            yield Tool(function.name, function.description, function.parameters, function.strict, extra)
        elif kind == "custom":
            gaps.block(invalid(f"tools[{index}].type", "this model takes a custom tool only on /v1/responses."), given)
        else:
            gaps.leave_out(f"the hosted tool '{kind}'", given)


def _tool_choice(choice: str | dict[str, Any], gaps: Gaps) -> ToolChoice | None:
    match choice:
        case "auto" | "none" | "required":
            return ToolChoice(choice)
        case "any":  # Mistral's word
            return ToolChoice("required")
        case dict() if choice.get("type") in (None, "function"):
            return ToolChoice("named", convert(choice, FunctionTool, at="tool_choice").function.name)
    gaps.block(invalid("tool_choice", "expected auto, none, required or a function."), choice)
    return None


def _output_format(wanted: ResponseFormat) -> OutputFormat:
    if wanted.type != "json_schema":
        return OutputFormat(wanted.type)
    if (schema := wanted.json_schema) is None:
        raise invalid("response_format.json_schema", "it is required.")
    return OutputFormat("json_schema", schema.schema, schema.name, schema.description, schema.strict)
