"""A Messages body as a ChatRequest. What is not named here is passed on as it came."""

from typing import Annotated, Any, Literal, TypeVar

from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import Message, OutputFormat, Tool, ToolChoice, text_message
from natterjack_contracts.original import MESSAGES
from natterjack_protocols.anthropic.client_tools import as_function
from natterjack_protocols.anthropic.read_blocks import AnthropicTurn, Blocks, translate_turn
from natterjack_protocols.fields import MAX_MESSAGES, Name, Probability, TokenLimit, unknown_fields
from natterjack_protocols.gaps import NO_GAPS, Gaps
from natterjack_protocols.options import within_tool_limit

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


PromptT = TypeVar("PromptT", bound=MessagesPrompt)


def read_request(given: dict[str, Any], shape: type[PromptT], betas: str | None) -> tuple[PromptT, ChatRequest]:
    """For a client that takes a provider's reply as it comes."""
    gaps = Gaps()
    body = gaps.convert(given, shape)
    request = translate_request(body, given, betas, gaps)
    request.original = gaps.original(MESSAGES, given)
    return body, request


def translate_request(
    body: MessagesPrompt, given: dict[str, Any], betas: str | None, gaps: Gaps = NO_GAPS
) -> ChatRequest:
    for name in _HOSTED:
        if given.get(name):
            gaps.leave_out(f"'{name}'", given[name])
    config = body.output_config or AnthropicOutputConfig()
    wanted = config.format or body.output_format
    request = ChatRequest(
        model=body.model,
        messages=_messages(body, given, gaps),
        tools=_tools(body, given, gaps) or None,
        output_format=OutputFormat("json_schema", wanted.schema) if wanted else None,
        reasoning_effort=_later_effort(given) or config.effort,
        thinking_budget=_thinking_budget(body.thinking) if body.thinking else None,
        extra=_passed_on(body, given, betas) or None,
        dialect="anthropic",
    )
    if choice := body.tool_choice:
        request.tool_choice = _tool_choice(choice)
        offered, declared = ({tool.name for tool in tools or ()} for tools in (request.tools, body.tools))
        if choice.name in declared - offered or (choice.type == "any" and declared and not offered):
            gaps.block(invalid("tool_choice", "it forces a hosted tool that this model's provider lacks."))
        request.parallel_tool_calls = False if choice.disable_parallel_tool_use else None
    if isinstance(body, MessagesRequest):
        request.max_tokens, request.stop = body.max_tokens, body.stop_sequences or None
        request.temperature, request.top_p, request.top_k = body.temperature, body.top_p, body.top_k
    return request


def _messages(body: MessagesPrompt, given: dict[str, Any], gaps: Gaps) -> list[Message]:
    system = translate_turn(AnthropicTurn("system", body.system), "system", None, gaps) if body.system else []
    messages: list[Message] = []
    for n, turn in enumerate(body.messages):
        if turn.role == "assistant" and _has_summary(turn.content):  # it stands for all that came before it
            messages = [text_message("user", "Sum up our conversation so far.")]
        extra = unknown_fields(given["messages"][n], turn)
        translated = translate_turn(turn, f"messages[{n}].content", extra, gaps)
        messages += [message for message in translated if message.parts or turn.role != "system"]
    return system + messages


def _has_summary(blocks: Blocks) -> bool:
    return not isinstance(blocks, str) and any(b.get("type") == "compaction" and b.get("content") for b in blocks)


def _later_effort(given: dict[str, Any]) -> str | None:
    """A system message in mid-conversation may change it."""
    for message in reversed(given["messages"]):
        match message:
            case {"output_config": {"effort": str(effort)}}:
                return effort
    return None


def _tools(body: MessagesPrompt, given: dict[str, Any], gaps: Gaps) -> list[Tool]:
    tools = []
    for n, tool in enumerate(body.tools or ()):
        declared = given["tools"][n]
        if tool.type is None or tool.type == "custom":
            tools.append(_tool(tool, declared, f"tools[{n}]"))
        elif function := as_function(tool.type, declared):
            tools.append(function)
        else:
            gaps.leave_out(f"the hosted tool '{tool.type}'", declared)
    return within_tool_limit(tools, given["messages"])


def _tool(tool: AnthropicTool, given: dict[str, Any], at: str) -> Tool:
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
    extra = {name: value for name, value in (unknown_fields(given, body) or {}).items() if name not in _HOSTED}
    if betas:
        extra["anthropic_beta"] = betas.replace(",", " ").split()
    if body.thinking and (body.thinking.type == "between_tools" or unknown_fields(given["thinking"], body.thinking)):
        extra["thinking"] = given["thinking"]  # it says more than a budget can
    if body.output_config and (rest := unknown_fields(given["output_config"], body.output_config)):
        extra["output_config"] = rest
    return extra
