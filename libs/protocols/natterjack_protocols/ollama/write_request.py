"""A ChatRequest as an /api/chat body."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import Message, Part, ReasoningPart, ToolCallPart
from natterjack_protocols.history import arguments_of, attachments, inline, result_text, text_of, with_results_paired
from natterjack_protocols.options import Unsupported, budget_of, effort_of, known_extras, present, with_thinking_read

_OPTIONS = ("frequency_penalty", "presence_penalty", "repeat_penalty", "min_p", "num_ctx")


def build_body(
    request: ChatRequest, model: str, *, stream: bool, warn: Callable[[str], None] | None = None
) -> dict[str, Any]:
    request = with_thinking_read(request)
    extra = known_extras(request.extra, (*_OPTIONS, "options", "keep_alive", "think", "truncate", "shift"), warn)
    if not isinstance(options := extra.get("options", {}), dict):
        raise invalid("options", "expected an object.")
    options = options | {name: extra[name] for name in _OPTIONS if name in extra}
    options |= present(
        num_predict=request.max_tokens,
        temperature=request.temperature,
        top_p=request.top_p,
        top_k=request.top_k,
        stop=request.stop or None,
        seed=request.seed,
    )
    wanted = request.output_format
    return present(
        model=model,
        messages=list(_messages(request.messages)),
        stream=stream,
        tools=_tools(request),
        format=(wanted.schema or "json") if wanted and wanted.kind != "text" else None,
        think=extra.get("think", _think(request, model)),
        options=options or None,
        truncate=extra.get("truncate", False),  # by default it drops old messages in silence
        shift=extra.get("shift"),
        keep_alive=extra.get("keep_alive"),
    )


def _think(request: ChatRequest, model: str) -> bool | str | None:
    budget = budget_of(request.reasoning_effort) if request.reasoning_effort else request.thinking_budget
    if budget is None or budget < 0:
        return None  # a model that can think does
    return effort_of(budget) if budget and "gpt-oss" in model else budget > 0  # the others have no levels


def _tools(request: ChatRequest) -> list[dict[str, Any]] | None:
    mode = request.tool_choice.mode if request.tool_choice else "auto"
    if mode in ("required", "named"):
        raise Unsupported("tool_choice", "it can't make a model call a tool")
    if mode == "none" or not request.tools:
        return None
    functions = [present(name=t.name, description=t.description, parameters=t.parameters) for t in request.tools]
    return [{"type": "function", "function": function} for function in functions]


def _messages(messages: list[Message]) -> Iterator[dict[str, Any]]:
    for turn in with_results_paired(messages):
        if isinstance(turn, list):
            for call, result in turn:
                yield present(
                    role="tool", tool_name=call.name, content=result_text(result), images=_images(result.parts)
                )
            continue
        calls = [part for part in turn.parts if isinstance(part, ToolCallPart)]
        entry = present(
            role="system" if turn.role == "developer" else turn.role,
            content=text_of(turn.parts),
            images=_images(turn.parts),
            thinking="".join(part.text for part in turn.parts if isinstance(part, ReasoningPart)) or None,
            tool_calls=[{"function": {"name": call.name, "arguments": arguments_of(call)}} for call in calls] or None,
        )
        if turn.role != "assistant" or entry["content"] or calls:
            yield entry


def _images(parts: Sequence[Part]) -> list[str] | None:
    images = []
    for part in attachments(parts):
        if (file := inline(part)) is None:
            raise Unsupported("image_url", "it fetches no images, so give a data: URL")
        if not file.media_type.startswith("image/"):
            raise Unsupported("file", f"it does not read {file.media_type[:100]}")
        images.append(file.base64)
    return images or None
