"""A chat completions body as a ChatRequest. What is not named here is passed on as it came."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import OutputFormat, Tool, ToolChoice
from natterjack_protocols.fields import (
    MAX_MESSAGES,
    Int64,
    Probability,
    Temperature,
    TokenLimit,
    convert,
    unknown_fields,
)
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
    n: int | None = None
    tools: list[FunctionTool] | None = None
    tool_choice: Literal["auto", "none", "required"] | FunctionTool | None = None
    parallel_tool_calls: bool | None = None
    response_format: ResponseFormat | None = None
    reasoning_effort: str | None = None


def translate_request(given: dict[str, Any]) -> tuple[ChatCompletionRequest, ChatRequest]:
    body = convert(given, ChatCompletionRequest)
    if body.n not in (None, 1):
        raise invalid("n", "one choice is served for each request.")
    for legacy in ("functions", "function_call"):
        if given.get(legacy):
            raise invalid(legacy, "use tools and tool_choice, which replace it.")
    request = ChatRequest(
        model=body.model or "",
        messages=[
            translate_message(message, given["messages"][index], index) for index, message in enumerate(body.messages)
        ],
        max_tokens=body.max_completion_tokens or body.max_tokens,
        temperature=body.temperature,
        top_p=body.top_p,
        top_k=body.top_k,
        stop=[body.stop] if isinstance(body.stop, str) else body.stop,
        seed=body.seed,
        tools=[_tool(tool, raw) for tool, raw in zip(body.tools, given["tools"], strict=True)] if body.tools else None,
        tool_choice=_tool_choice(body.tool_choice) if body.tool_choice else None,
        parallel_tool_calls=body.parallel_tool_calls,
        output_format=_output_format(body.response_format) if body.response_format else None,
        reasoning_effort=body.reasoning_effort,
        extra=unknown_fields(given, body),
    )
    return body, request


def _tool(tool: FunctionTool, given: dict[str, Any]) -> Tool:
    function = tool.function
    return Tool(function.name, function.description, function.parameters, function.strict, unknown_fields(given, tool))


def _tool_choice(choice: Literal["auto", "none", "required"] | FunctionTool) -> ToolChoice:
    return ToolChoice("named", choice.function.name) if isinstance(choice, FunctionTool) else ToolChoice(choice)


def _output_format(wanted: ResponseFormat) -> OutputFormat:
    if wanted.type != "json_schema":
        return OutputFormat(wanted.type)
    if (schema := wanted.json_schema) is None:
        raise invalid("response_format.json_schema", "it is required.")
    return OutputFormat("json_schema", schema.schema, schema.name, schema.description, schema.strict)
