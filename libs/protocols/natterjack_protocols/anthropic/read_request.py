"""A Messages body as a ChatRequest. What is not named here is passed on as it came."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import Message, OutputFormat, Tool, ToolChoice
from natterjack_protocols.anthropic.read_blocks import AnthropicTurn, Blocks, translate_turn
from natterjack_protocols.fields import MAX_MESSAGES, Name, Probability, TokenLimit, unknown_fields

_CHOICES: dict[str, Literal["auto", "none", "required"]] = {"auto": "auto", "none": "none", "any": "required"}
# These run on Anthropic's side, and their results are blocks that no other provider has.
_HOSTED = ("container", "mcp_servers")


class AnthropicTool(Struct):
    name: str | None = None
    type: str | None = None
    description: str | None = None
    input_schema: dict[str, Any] | None = None
    strict: bool | None = None


class AnthropicToolChoice(Struct):
    type: Literal["auto", "any", "tool", "none"]
    name: str | None = None
    disable_parallel_tool_use: bool | None = None


class AnthropicThinking(Struct):
    type: Literal["enabled", "disabled", "adaptive", "between_tools"]
    budget_tokens: TokenLimit | None = None


class AnthropicFormat(Struct):
    type: Literal["json_schema"]
    schema: dict[str, Any]


class AnthropicOutputConfig(Struct):
    effort: str | None = None
    format: AnthropicFormat | None = None


class MessagesPrompt(Struct, kw_only=True):
    model: Name
    messages: Annotated[list[AnthropicTurn], Meta(min_length=1, max_length=MAX_MESSAGES)]
    system: Blocks | None = None
    tools: list[AnthropicTool] | None = None
    tool_choice: AnthropicToolChoice | None = None
    thinking: AnthropicThinking | None = None
    output_config: AnthropicOutputConfig | None = None
    output_format: AnthropicFormat | None = None  # where the beta had output_config.format


class MessagesRequest(MessagesPrompt, kw_only=True):
    max_tokens: TokenLimit
    stream: bool | None = None
    temperature: Probability | None = None
    top_p: Probability | None = None
    top_k: Annotated[int, Meta(ge=0, le=1_000_000)] | None = None
    stop_sequences: list[str] | None = None


def translate_request(body: MessagesPrompt, given: dict[str, Any], betas: str | None) -> ChatRequest:
    for name in _HOSTED:
        if given.get(name):
            raise invalid(name, "tools that run on the provider's side are not served.")
    config = body.output_config or AnthropicOutputConfig()
    wanted = config.format or body.output_format
    request = ChatRequest(
        model=body.model,
        messages=_messages(body, given),
        tools=[_tool(tool, given["tools"][n], f"tools[{n}]") for n, tool in enumerate(body.tools or ())] or None,
        output_format=OutputFormat("json_schema", wanted.schema) if wanted else None,
        reasoning_effort=config.effort,
        thinking_budget=_thinking_budget(body.thinking) if body.thinking else None,
        extra=_passed_on(body, given, betas) or None,
        dialect="anthropic",
    )
    if choice := body.tool_choice:
        request.tool_choice = _tool_choice(choice)
        request.parallel_tool_calls = False if choice.disable_parallel_tool_use else None
    if isinstance(body, MessagesRequest):
        request.max_tokens, request.stop = body.max_tokens, body.stop_sequences or None
        request.temperature, request.top_p, request.top_k = body.temperature, body.top_p, body.top_k
    return request


def _messages(body: MessagesPrompt, given: dict[str, Any]) -> list[Message]:
    messages = translate_turn(AnthropicTurn("system", body.system), "system") if body.system else []
    for n, turn in enumerate(body.messages):
        messages += translate_turn(turn, f"messages[{n}].content", unknown_fields(given["messages"][n], turn))
    return messages


def _tool(tool: AnthropicTool, given: dict[str, Any], at: str) -> Tool:
    if tool.type not in (None, "custom"):
        raise invalid(f"{at}.type", f"the built-in tool '{str(tool.type)[:100]}' is not served. Define your own.")
    if not tool.name:
        raise invalid(f"{at}.name", "it is required.")
    if tool.input_schema is None:
        raise invalid(f"{at}.input_schema", "it is required.")
    return Tool(tool.name, tool.description, tool.input_schema, tool.strict, unknown_fields(given, tool))


def _tool_choice(choice: AnthropicToolChoice) -> ToolChoice:
    if choice.type != "tool":
        return ToolChoice(_CHOICES[choice.type])
    if not choice.name:
        raise invalid("tool_choice.name", "it is required.")
    return ToolChoice("named", choice.name)


def _thinking_budget(thinking: AnthropicThinking) -> int:
    if thinking.type != "enabled":
        return 0 if thinking.type == "disabled" else -1
    if thinking.budget_tokens is None:
        raise invalid("thinking.budget_tokens", "it is required.")
    return thinking.budget_tokens


def _passed_on(body: MessagesPrompt, given: dict[str, Any], betas: str | None) -> dict[str, Any]:
    extra = unknown_fields(given, body) or {}
    if betas:
        extra["anthropic_beta"] = betas.replace(",", " ").split()
    if body.thinking and (body.thinking.type == "between_tools" or unknown_fields(given["thinking"], body.thinking)):
        extra["thinking"] = given["thinking"]  # it says more than a budget can
    if body.output_config and (rest := unknown_fields(given["output_config"], body.output_config)):
        extra["output_config"] = rest
    return extra
