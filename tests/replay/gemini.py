"""Gemini's generateContent. What chat completions can't say travels in `google` and `extra_content.google`."""

import base64
import itertools
import json
import re

from tests.replay.difference import stated, without
from tests.replay.translated import Translated, token_counts

_UNSIGNED = "skip_thought_signature_validator"
_USERS_OWN = {"args", "response", "parameters", "parametersJsonSchema", "responseSchema", "responseJsonSchema"}
_SETTINGS = {
    "maxOutputTokens": "max_tokens",
    "temperature": "temperature",
    "topP": "top_p",
    "topK": "top_k",
    "stopSequences": "stop",
    "seed": "seed",
    "frequencyPenalty": "frequency_penalty",
    "presencePenalty": "presence_penalty",
}
_BOTCHED = re.compile(r'"finishReason": ?"(\w*(?:MALFORMED|TOOL_CALL|OTHER|NO_IMAGE|MISSING)\w*)"')
_SAID = ("text", "thought", "thoughtSignature", "functionCall", "inlineData")
_FINDINGS = ("groundingMetadata", "urlContextMetadata", "citationMetadata", "safetyRatings")


class Gemini(Translated):
    name = "gemini"
    path = r"/models/([^/:]+):(generateContent|streamGenerateContent)"
    kind = "gemini"

    def model(self, recording):
        return self.match(recording)[1]

    def is_streamed(self, recording):
        return ":stream" in recording.path

    def as_chat(self, request):
        request = camel(request)
        config, tool_config = dict(request.get("generationConfig") or {}), dict(request.get("toolConfig") or {})
        body = {ours: config.pop(theirs) for theirs, ours in _SETTINGS.items() if theirs in config}
        if "top_k" in body:
            body["top_k"] = int(body["top_k"])  # Google's SDK writes it as a float
        if (modalities := [name.lower() for name in config.pop("responseModalities", ["text"])]) != ["text"]:
            body["modalities"] = modalities
        if config.get("responseMimeType") in ("application/json", "text/plain"):
            schema = config.pop("responseJsonSchema", None) or _json_schema(config.pop("responseSchema", None))
            if config.pop("responseMimeType") == "application/json":
                typed = {"type": "json_schema", "json_schema": {"name": "answer", "schema": schema}}
                body["response_format"] = typed if schema else {"type": "json_object"}
        tools = request.get("tools") or []
        tools = [tools] if isinstance(tools, dict) else tools
        choice, strict = _tool_choice(tool_config)
        system = " ".join(part["text"] for part in (request.get("systemInstruction") or {}).get("parts", ()))
        google = stated(
            tools=[hosted for tool in tools if (hosted := without(tool, "functionDeclarations"))],
            tool_config=tool_config,
            thinking_config=config.pop("thinkingConfig", None),
            generation_config=config,
        )
        known = ("contents", "systemInstruction", "generationConfig", "tools", "toolConfig")
        return body | stated(
            messages=[{"role": "system", "content": system}] * bool(system) + _messages(request["contents"]),
            tools=[_function(one, strict) for tool in tools for one in tool.get("functionDeclarations") or ()],
            tool_choice=choice,
            google=google | {_snake(name): value for name, value in without(request, *known).items()},
        )

    def failure_in(self, reply):
        botched = _BOTCHED.search(reply.data.decode())
        return botched[1] if botched else super().failure_in(reply)

    def meaning(self, documents):
        candidates = [candidate for document in documents for candidate in document.get("candidates", ())[:1]]
        said = _said([part for candidate in candidates for part in (candidate.get("content") or {}).get("parts", ())])
        found = {_snake(name): one[name] for one in candidates for name in _FINDINGS if one.get(name)}
        reason = next((one["finishReason"] for one in reversed(candidates) if one.get("finishReason")), None)
        finish = {"STOP": "tool_calls" if "calls" in said else "stop", "MAX_TOKENS": "length"}
        usage = next((one["usageMetadata"] for one in reversed(documents) if one.get("usageMetadata")), {})
        thoughts = usage.get("thoughtsTokenCount", 0)
        counts = token_counts(
            usage.get("promptTokenCount", 0) + usage.get("toolUsePromptTokenCount", 0),
            usage.get("candidatesTokenCount", 0) + thoughts,
            usage.get("cachedContentTokenCount"),
            thoughts,
        )
        blocked = next(filter(None, ((one.get("promptFeedback") or {}).get("blockReason") for one in documents)), None)
        google = said.get("google", {}) | found | stated(block_reason=blocked)
        return said | stated(google=google, finish=finish.get(reason, "content_filter"), usage=counts)


def camel(value):
    """Google reads a field's name in either case style."""
    if isinstance(value, list):
        return [camel(item) for item in value]
    if not isinstance(value, dict):
        return value
    named = {re.sub(r"_([a-z])", lambda m: m[1].upper(), name): item for name, item in value.items()}
    return {name: item if name in _USERS_OWN else camel(item) for name, item in named.items() if item is not None}


def _snake(name):
    return re.sub("[A-Z]", lambda m: f"_{m[0].lower()}", name)


def _json_schema(schema):
    """From Google's older dialect, whose types are in capitals."""
    text = re.sub(r'"type": "[A-Z]+"', lambda m: m[0].lower(), json.dumps(schema))
    return json.loads(text.replace('"any_of":', '"anyOf":'))


def _function(declared, strict):
    schema = declared.get("parametersJsonSchema") or _json_schema(declared.get("parameters"))
    rest = without(declared, "parametersJsonSchema", "parameters")
    return {"type": "function", "function": stated(**rest, parameters=schema, strict=strict or None)}


def _tool_choice(tool_config):
    """Takes out of `tool_config` what chat completions can say."""
    calling = tool_config.pop("functionCallingConfig", {})
    mode, names = calling.get("mode", "AUTO").upper(), calling.get("allowedFunctionNames") or []
    if mode == "ANY" and len(names) == 1:
        return {"type": "function", "function": {"name": names[0]}}, False
    if names or without(calling, "mode", "allowedFunctionNames"):
        tool_config["functionCallingConfig"] = calling
        return None, False
    return {"ANY": "required", "NONE": "none"}.get(mode), mode == "VALIDATED"


def _messages(contents):
    messages, unanswered, numbers = [], [], itertools.count()
    for role, turns in itertools.groupby(contents, lambda turn: turn.get("role", "user")):
        parts = [part for turn in turns for part in turn.get("parts", ())]
        if role == "model":
            messages.append(_assistant(_said(parts), numbers))
            unanswered = [*messages[-1].get("tool_calls", ())]
            continue
        results = [part["functionResponse"] for part in parts if "functionResponse" in part]
        messages += [_result(result, unanswered) for result in results]
        # A tool's files may stand inside its result or straight after it.
        shown = [part for result in results for part in result.get("parts", ())]
        if content := [_content(part) for part in shown + parts if "functionResponse" not in part]:
            messages.append({"role": "user", "content": content})
    return messages


def _said(parts):
    """A turn of the model's."""
    calls, pictures, others, signature = [], [], [], None
    for part in parts:
        own = part.get("thoughtSignature")
        own = None if own in (_UNSIGNED, base64.b64encode(_UNSIGNED.encode()).decode()) else own
        if without(part, *_SAID) or not part.get("inlineData", {}).get("mimeType", "image/").startswith("image/"):
            others.append(part)
        elif call := part.get("functionCall"):
            calls.append(stated(**call, thought_signature=own))
        elif "inlineData" in part and not part.get("thought"):
            pictures.append(stated(url=_data_url(part["inlineData"]), thought_signature=own))
        else:
            signature = own or signature
    return stated(
        text="".join(part.get("text", "") for part in parts if not part.get("thought")),
        reasoning="".join(part.get("text", "") for part in parts if part.get("thought")),
        calls=calls,
        pictures=pictures,
        google=stated(thought_signature=signature, parts=others),
    )


def _assistant(said, numbers):
    calls = [
        {
            "id": call.get("id") or f"call_{next(numbers):024x}",
            "type": "function",
            "function": {"name": call["name"], "arguments": json.dumps(call.get("args", {}), sort_keys=True)},
            **_extra(without(call, "id", "name", "args")),
        }
        for call in said.get("calls", ())
    ]
    images = [_by_url(picture["url"], without(picture, "url")) for picture in said.get("pictures", ())]
    fields = stated(content=said.get("text"), reasoning_content=said.get("reasoning"), tool_calls=calls, images=images)
    return {"role": "assistant", **fields, **_extra(said.get("google"))}


def _result(result, unanswered):
    call = next((c for c in unanswered if c["id"] == result.get("id")), None)
    call = call or next((c for c in unanswered if c["function"]["name"] == result["name"]), None)
    if call:
        unanswered.remove(call)
    response = result.get("response", {})
    is_text = list(response) == ["output"] and isinstance(response["output"], str)
    content = response["output"] if is_text else json.dumps(response, sort_keys=True)
    return {"role": "tool", "tool_call_id": call["id"] if call else result.get("id"), "content": content}


def _content(part):
    rest = {_snake(name): value for name, value in without(part, "text", "inlineData", "fileData").items()}
    if file := part.get("fileData"):
        return _by_url(file["fileUri"], stated(mime_type=file.get("mimeType")) | rest)
    if (blob := part.get("inlineData")) is None:
        return {"type": "text", "text": part.get("text", ""), **_extra(rest)}
    if blob["mimeType"].startswith("image/"):
        return _by_url(_data_url(blob), rest)
    return {"type": "file", "file": {"file_data": _data_url(blob)}, **_extra(rest)}


def _by_url(url, google):
    return {"type": "image_url", "image_url": {"url": url}, **_extra(google)}


def _data_url(blob):
    return f"data:{blob['mimeType']};base64,{blob['data'].replace('-', '+').replace('_', '/')}"


def _extra(google):
    return {"extra_content": {"google": google}} if google else {}
