"""A ChatRequest as a generateContent body."""

import mimetypes
import re
from typing import Any

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import FilePart, ImagePart, Message, ReasoningPart, TextPart, ToolCallPart
from natterjack_protocols.history import (
    GEMINI_MARK,
    Results,
    arguments_of,
    attachments,
    inline,
    text_of,
    with_results_paired,
)
from natterjack_protocols.options import budget_of, known_extras, present, with_thinking_read

Entry = dict[str, Any]

NO_SIGNATURE = "skip_thought_signature_validator"  # Google's word for a call that another model made
_MODES = {"auto": "AUTO", "none": "NONE", "required": "ANY", "named": "ANY"}
_LEVELS = {"minimal": "MINIMAL", "low": "LOW", "medium": "MEDIUM", "high": "HIGH", "xhigh": "HIGH", "max": "HIGH"}
_FROM_GEMINI_3 = re.compile(r"gemini-(?![12]\.)")
_MADE_HERE = re.compile(r"call_[0-9a-f]{24}")


def build_body(request: ChatRequest, model: str) -> Entry:
    request = with_thinking_read(request)
    extra = known_extras(request.extra, ("frequency_penalty", "presence_penalty", "safety_settings", "cached_content"))
    recent = bool(_FROM_GEMINI_3.search(model))
    wanted = request.output_format
    config = present(
        maxOutputTokens=request.max_tokens,
        temperature=request.temperature,
        topP=request.top_p,
        topK=request.top_k,
        stopSequences=request.stop or None,
        seed=request.seed,
        frequencyPenalty=extra.get("frequency_penalty") or None,
        presencePenalty=extra.get("presence_penalty") or None,
        responseMimeType="application/json" if wanted and wanted.kind != "text" else None,
        responseJsonSchema=wanted and wanted.schema,
        thinkingConfig=_thinking(request, has_levels=recent),
    )
    system, contents = _conversation(request.messages, needs_signatures=recent)
    functions = [
        present(name=tool.name, description=tool.description, parametersJsonSchema=tool.parameters)
        for tool in request.tools or ()
    ]
    return present(
        contents=contents,
        systemInstruction={"parts": system} if system else None,
        tools=[{"functionDeclarations": functions}] if functions else None,
        toolConfig=_tool_config(request),
        generationConfig=config or None,
        safetySettings=extra.get("safety_settings"),
        cachedContent=extra.get("cached_content"),
    )


def _thinking(request: ChatRequest, *, has_levels: bool) -> Entry | None:
    budget, effort = request.thinking_budget, request.reasoning_effort
    if effort and budget in (None, -1):
        if has_levels and effort in _LEVELS:
            return {"thinkingLevel": _LEVELS[effort], "includeThoughts": True}
        budget = budget_of(effort)
    return None if budget is None else {"thinkingBudget": budget, "includeThoughts": budget != 0}


def _tool_config(request: ChatRequest) -> Entry | None:
    choice = request.tool_choice
    mode = _MODES[choice.mode] if choice else "AUTO"
    if mode == "AUTO" and any(tool.strict for tool in request.tools or ()):
        mode = "VALIDATED"
    elif choice is None or (not request.tools and mode != "ANY"):
        return None
    names = [choice.name] if choice and choice.name else None
    return {"functionCallingConfig": present(mode=mode, allowedFunctionNames=names)}


def _conversation(messages: list[Message], *, needs_signatures: bool) -> tuple[list[Entry], list[Entry]]:
    system: list[Entry] = []
    contents: list[Entry] = []
    for turn in with_results_paired(messages):
        if isinstance(turn, list):
            role, parts = "user", _results(turn)
        else:
            role, parts = "model" if turn.role == "assistant" else turn.role, _parts(turn, needs_signatures)
        if role in ("system", "developer"):
            system += parts
        elif contents and contents[-1]["role"] == role:
            contents[-1]["parts"] += parts
        elif parts:
            contents.append({"role": role, "parts": parts})
    return system, contents


def _parts(message: Message, needs_signatures: bool) -> list[Entry]:
    said: list[Entry] = []
    calls: list[Entry] = []
    signature = None
    for part in message.parts:
        if isinstance(part, TextPart):
            said += [{"text": part.text}] if part.text else []
        elif isinstance(part, ImagePart | FilePart):
            said.append(_attachment(part))
        elif isinstance(part, ToolCallPart):
            call = present(id=_own_id(part), name=part.name, args=arguments_of(part))
            calls.append(present(functionCall=call, thoughtSignature=part.signature))
        elif isinstance(part, ReasoningPart) and part.signature and part.signature.startswith(GEMINI_MARK):
            signature = part.signature.removeprefix(GEMINI_MARK)
    if signature and (said or calls):
        (said[-1] if said else calls[0]).setdefault("thoughtSignature", signature)
    if calls and needs_signatures:
        calls[0].setdefault("thoughtSignature", NO_SIGNATURE)
    return said + calls


def _results(results: Results) -> list[Entry]:
    responses = [
        present(id=_own_id(call), name=call.name, response={"error" if got.is_error else "output": text_of(got.parts)})
        for call, got in results
    ]
    shown = [_attachment(part) for _, got in results for part in attachments(got.parts)]
    return [*({"functionResponse": response} for response in responses), *shown]


def _own_id(call: ToolCallPart) -> str | None:
    """A call that came with no id goes back with none."""
    return None if _MADE_HERE.fullmatch(call.id) else call.id


def _attachment(part: ImagePart | FilePart) -> Entry:
    if file := inline(part):
        return {"inlineData": {"mimeType": file.media_type, "data": file.base64}}
    assert isinstance(part, ImagePart)
    media_type = mimetypes.guess_type(part.url.partition("?")[0])[0] or "image/jpeg"
    return {"fileData": {"mimeType": media_type, "fileUri": part.url}}
