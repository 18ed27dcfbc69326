"""A ChatRequest as a Responses body, for a client of another protocol."""

import base64
import re
from collections.abc import Callable, Iterator

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import (
    ImagePart,
    Message,
    OutputFormat,
    ReasoningPart,
    TextPart,
    Tool,
    ToolCallPart,
    ToolResultPart,
)
from natterjack_protocols.efforts import takes_verbosity
from natterjack_protocols.forwarding import Content, Entry, option_of
from natterjack_protocols.history import OPENAI_MARK, attachments, fit_call_id, result_text
from natterjack_protocols.options import Unsupported, effort_of, known_extras, present, with_thinking_read
from natterjack_protocols.pins import Account

_CALL_IDS = re.compile(r".{1,64}")
_SAME_IN_CHAT = ("prompt_cache_key", "prompt_cache_retention", "safety_identifier", "service_tier", "store", "user")


def build_body(
    request: ChatRequest, model: str, account: Account, warn: Callable[[str], None], *, stream: bool
) -> Entry:
    request = with_thinking_read(request)
    for name in ("top_k", "seed", "stop"):
        if getattr(request, name) is not None:
            raise Unsupported(name)
    budget, verbosity = request.thinking_budget, option_of(request, "verbosity")
    effort = request.reasoning_effort or (effort_of(budget) if budget is not None and budget >= 0 else None)
    text = present(
        format=request.output_format and _format(request.output_format),
        verbosity=verbosity if takes_verbosity(model) else None,
    )
    # Unlike chat completions, this protocol stores a conversation unless it is told not to.
    body = {"store": False} | known_extras(request.extra, _SAME_IN_CHAT if request.dialect == "openai" else (), warn)
    body |= present(
        model=model,
        input=[item for message in request.messages for item in _items(message, account)],
        include=["reasoning.encrypted_content"],
        max_output_tokens=request.max_tokens,
        temperature=request.temperature,
        top_p=request.top_p,
        reasoning=present(effort=effort, summary="auto" if budget else None) or None,
        text=text or None,
        stream=stream or None,
    )
    if request.tools:
        choice = request.tool_choice
        body |= present(
            tools=[_tool(tool) for tool in request.tools],
            tool_choice=choice and ({"type": "function", "name": choice.name} if choice.name else choice.mode),
            parallel_tool_calls=request.parallel_tool_calls,
        )
    return body


def write_part(part: Content) -> Entry:
    if isinstance(part, TextPart):
        return {"type": "input_text", "text": part.text}
    if isinstance(part, ImagePart):
        return {"type": "input_image", "image_url": part.url, "detail": part.detail or "auto"}
    url = f"data:{part.media_type};base64,{base64.b64encode(part.data).decode()}"
    if part.media_type.startswith("image/"):
        return write_part(ImagePart(url))
    return {"type": "input_file", "filename": part.name, "file_data": url}


def _items(message: Message, account: Account) -> Iterator[Entry]:
    if message.role not in ("assistant", "tool"):
        yield {"role": message.role, "content": [write_part(p) for p in message.parts if isinstance(p, Content)]}
        return
    for part in message.parts:
        if isinstance(part, TextPart) and part.text:
            yield {"role": "assistant", "content": part.text}
        elif isinstance(part, ReasoningPart) and (signature := part.signature or "").startswith(OPENAI_MARK):
            if encrypted := account.unpin(signature.removeprefix(OPENAI_MARK)):
                summary = [{"type": "summary_text", "text": part.text}] if part.text else []
                yield {"type": "reasoning", "summary": summary, "encrypted_content": encrypted}
        elif isinstance(part, ToolCallPart):
            call_id = fit_call_id(part.id, _CALL_IDS)
            yield {"type": "function_call", "call_id": call_id, "name": part.name, "arguments": part.arguments or "{}"}
        elif isinstance(part, ToolResultPart):
            text, shown = result_text(part), attachments(part.parts)
            output = [write_part(each) for each in ([TextPart(text)] if text else []) + [*shown]] if shown else text
            yield {"type": "function_call_output", "call_id": fit_call_id(part.call_id, _CALL_IDS), "output": output}


def _tool(tool: Tool) -> Entry:
    """Here a tool is strict unless it says otherwise, and in the other protocols it is not."""
    parameters = tool.parameters or {"type": "object", "properties": {}}
    strict = bool(tool.strict)
    return present(type="function", name=tool.name, description=tool.description, parameters=parameters, strict=strict)


def _format(wanted: OutputFormat) -> Entry:
    if wanted.kind != "json_schema":
        return {"type": wanted.kind}
    named = present(name=wanted.name or "answer", description=wanted.description, strict=bool(wanted.strict))
    return {"type": "json_schema", "schema": wanted.schema, **named}
