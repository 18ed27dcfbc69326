"""A ChatRequest as a generateContent body."""

import mimetypes
import re
from collections.abc import Callable

from msgspec import Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import FilePart, ImagePart, Message, ReasoningPart, TextPart, ToolCallPart
from natterjack_protocols.fields import convert
from natterjack_protocols.gemini.own_fields import Entry as Entry
from natterjack_protocols.gemini.own_fields import camel_keys, own_fields
from natterjack_protocols.history import (
    GEMINI_MARK,
    Results,
    arguments_of,
    attachments,
    inline,
    text_of,
    with_results_paired,
)
from natterjack_protocols.options import Unsupported, budget_of, known_extras, present, with_thinking_read

NO_SIGNATURE = "skip_thought_signature_validator"  # Google's word for a call that another model made
_MODES = {"auto": "AUTO", "none": "NONE", "required": "ANY", "named": "ANY"}
_LEVELS = {"minimal": "MINIMAL", "low": "LOW", "medium": "MEDIUM", "high": "HIGH", "xhigh": "HIGH", "max": "HIGH"}
_FROM_GEMINI_3 = re.compile(r"gemini-(?![12]\.)")
_YOUTUBE = re.compile(r"https?://([\w-]+\.)?(youtube\.com|youtu\.be)/")
_EXTRAS = (
    *("frequency_penalty", "presence_penalty", "modalities", "web_search_options"),
    *("safety_settings", "cached_content", "google", "extra_body"),
)
_MADE_HERE = re.compile(r"call_[0-9a-f]{24}")


class _Address(Struct):
    url: str


class _Picture(Struct):
    """One that the model drew in an earlier turn."""

    image_url: _Address
    extra_content: Entry | None = None


def build_body(request: ChatRequest, model: str, warn: Callable[[str], None] | None = None) -> Entry:
    request = with_thinking_read(request)
    extra = known_extras(request.extra, _EXTRAS, warn)
    own = own_fields(extra, "extra_body") | camel_keys(extra.get("google"), "google")
    own_config = camel_keys(own.pop("generationConfig", None), "google.generation_config")
    if own_config.get("candidateCount", 1) != 1:
        raise Unsupported("google.generation_config.candidate_count", "one answer is served for each request")
    modalities = convert(extra.get("modalities", ["text"]), list[str], at="modalities")
    recent = bool(_FROM_GEMINI_3.search(model))
    wanted = request.output_format
    config = own_config | present(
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
        responseModalities=None if modalities == ["text"] else [name.upper() for name in modalities],
        thinkingConfig=own.pop("thinkingConfig", None) or _thinking(request, has_levels=recent),
    )
    system, contents = _conversation(request.messages, needs_signatures=recent)
    functions = [
        present(name=tool.name, description=tool.description, parametersJsonSchema=tool.parameters)
        for tool in request.tools or ()
    ]
    tools: list[Entry] = [{"functionDeclarations": functions}] if functions else []
    tools += [camel_keys(t, "google.tools") for t in convert(own.pop("tools", []), list[Entry], at="google.tools")]
    if "web_search_options" in extra and not any("googleSearch" in tool for tool in tools):
        tools.append({"googleSearch": {}})
    tool_config = (_tool_config(request) or {}) | camel_keys(own.pop("toolConfig", None), "google.tool_config")
    return own | present(
        contents=contents,
        systemInstruction={"parts": system} if system else None,
        tools=tools or None,
        toolConfig=tool_config or None,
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
    if not contents or (messages[-1].role == "user" and contents[-1]["role"] != "user"):
        contents.append({"role": "user", "parts": [{"text": ""}]})  # it needs a turn to answer, even an empty one
    return system, contents


def _parts(message: Message, needs_signatures: bool) -> list[Entry]:
    thoughts: list[Entry] = []
    said: list[Entry] = []
    calls: list[Entry] = []
    own = own_fields(message.extra)
    signature = own.get("thoughtSignature")
    for part in message.parts:
        if isinstance(part, TextPart):
            said += [own_fields(part.extra) | {"text": part.text}] if part.text else []
        elif isinstance(part, ImagePart | FilePart):
            said.append(_attachment(part))
        elif isinstance(part, ToolCallPart):
            call = present(id=_own_id(part), name=part.name, args=arguments_of(part))
            calls.append(present(functionCall=call, thoughtSignature=part.signature))
        elif isinstance(part, ReasoningPart):
            thoughts += [{"text": part.text, "thought": True}] if part.text else []
            if part.signature and part.signature.startswith(GEMINI_MARK):
                signature = part.signature.removeprefix(GEMINI_MARK)
    pictures = [
        _attachment(ImagePart(picture.image_url.url, extra={"extra_content": picture.extra_content}))
        for picture in convert((message.extra or {}).get("images", []), list[_Picture], at="messages.images")
    ]
    if signature and (signed := said[-1:] or calls or pictures):
        signed[0].setdefault("thoughtSignature", signature)
    if needs_signatures and message.role == "assistant":
        for part_to_sign in (*calls[:1], *pictures):
            part_to_sign.setdefault("thoughtSignature", NO_SIGNATURE)
    # Such as the code that it ran, which the reply gave to the client to send back.
    others = convert(own.get("parts", []), list[Entry], at="extra_content.google.parts")
    parts = [*(camel_keys(part, "extra_content.google.parts") for part in others), *said, *pictures, *calls]
    return thoughts + parts if parts else []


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
    own = own_fields(part.extra)
    media_type = own.pop("mimeType", None)
    if file := inline(part):
        return own | {"inlineData": {"mimeType": file.media_type, "data": file.base64}}
    assert isinstance(part, ImagePart)
    guessed = "video/mp4" if _YOUTUBE.match(part.url) else mimetypes.guess_type(part.url.partition("?")[0])[0]
    return own | {"fileData": {"mimeType": media_type or guessed or "image/jpeg", "fileUri": part.url}}
