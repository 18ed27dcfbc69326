"""Amazon Bedrock. What chat completions can't say travels in `bedrock` and `extra_content.bedrock`."""

import base64
import json
from urllib.parse import unquote

from tests.replay.difference import differences, stated, without
from tests.replay.embeddings import Embeddings
from tests.replay.passthrough import Messages
from tests.replay.recordings import parsed
from tests.replay.translated import Translated, chat_meaning, token_counts

_SETTINGS = {"maxTokens": "max_tokens", "temperature": "temperature", "topP": "top_p", "stopSequences": "stop"}
_TYPES = {"pdf": "application/pdf", "md": "text/markdown", "csv": "text/csv", "html": "text/html", "txt": "text/plain"}
_FINISH = {"end_turn": "stop", "stop_sequence": "stop", "tool_use": "tool_calls", "max_tokens": "length"}


class OnBedrock:
    name = kind = "bedrock"

    def model(self, recording):
        return unquote(self.match(recording)[1])


class Converse(OnBedrock, Translated):
    path = "/model/(.+)/converse(-stream)?"

    def is_streamed(self, recording):
        return recording.path.endswith("-stream")

    def as_chat(self, request):
        config, tool_config = request.get("inferenceConfig") or {}, request.get("toolConfig") or {}
        body = {_SETTINGS.get(name, name): value for name, value in config.items()}
        functions, hosted = [], []
        for tool in tool_config.get("tools", ()):
            if spec := tool.get("toolSpec"):
                function = without(spec, "inputSchema") | {"parameters": spec["inputSchema"]["json"]}
                functions.append({"type": "function", "function": function})
            elif "cachePoint" in tool:
                functions[-1] |= _cache(tool)
            else:
                hosted.append(tool)
        choice = tool_config.get("toolChoice") or {}
        named = "tool" in choice and {"type": "function", "function": choice["tool"]}
        if output := request.get("outputConfig"):
            schema = output["textFormat"]["structure"]["jsonSchema"]
            typed = {"name": "answer"} | schema | {"schema": json.loads(schema["schema"])}
            body["response_format"] = {"type": "json_schema", "json_schema": typed}
        system = [{"role": "system", "content": _parts(request["system"])}] if request.get("system") else []
        known = ("messages", "system", "inferenceConfig", "toolConfig", "outputConfig", "serviceTier")
        return body | stated(
            messages=system + [message for turn in request["messages"] for message in _messages(turn)],
            tools=functions,
            tool_choice=named or ("required" if "any" in choice else None),
            service_tier=request.get("serviceTier", {}).get("type"),
            bedrock=stated(**without(request, *known), tools=hosted),
        )

    def failure_in(self, reply):
        last = reply.documents[-1] if reply.documents else {}
        reason = whole_converse(reply.documents).get("stopReason", "")
        return reason if reason.startswith("malformed") else last.get("error", {}).get("message")

    def meaning(self, documents):
        reply = whole_converse(documents)
        said, usage = _said(reply["output"]["message"]["content"]), reply.get("usage", {})
        found = stated(
            trace=reply.get("trace"), additional_model_response_fields=reply.get("additionalModelResponseFields")
        )
        cached = usage.get("cacheReadInputTokens", 0)
        prompt = usage.get("inputTokens", 0) + cached + usage.get("cacheWriteInputTokens", 0)
        finish = _FINISH.get(reply["stopReason"], "content_filter")
        if finish in ("stop", "tool_calls"):  # a client has to go on when, and only when, there are calls for it
            finish = "tool_calls" if "calls" in said else "stop"
        return said | stated(
            bedrock=said.get("bedrock", {}) | found,
            finish=finish,
            usage=token_counts(prompt, usage.get("outputTokens"), cached),
        )

    def compare_reply(self, recording, played):
        ours = played.reply.documents
        pieces = [choice.get("message") or choice["delta"] for one in ours for choice in one.get("choices", ())]
        blocks = [block for piece in pieces for block in piece.get("thinking_blocks", ())]
        own = {k: v for piece in pieces for k, v in piece.get("extra_content", {}).get("bedrock", {}).items()}
        replayed = chat_meaning(ours) | stated(signed=[_unmarked(block) for block in blocks], bedrock=own)
        return differences("reply", self.meaning(recording.reply.documents), replayed)

    def ask(self, recording, model):
        asked = super().ask(recording, model)
        if "anthropic" not in self.model(recording):  # a client has these as Natterjack gave them out
            for message in asked["json"]["messages"]:
                message.get("thinking_blocks", [])[:] = map(_marked, message.get("thinking_blocks", ()))
        return asked


def whole_converse(documents):
    """A stream's events, added up to the reply that is not streamed."""
    if len(documents) == 1 and "output" in documents[0]:
        return documents[0]
    reply, blocks = {}, {}
    for kind, event in (next(iter(document.items())) for document in documents if document):
        if kind in ("messageStop", "metadata"):
            reply |= event
        elif kind in ("contentBlockStart", "contentBlockDelta"):
            _add(blocks.setdefault(event["contentBlockIndex"], {}), event.get("start") or event.get("delta") or {})
    for block in blocks.values():
        if use := block.get("toolUse"):
            use["input"] = parsed(use.get("input") or "{}", use.get("input"))
        if (thought := block.get("reasoningContent")) and "redactedContent" not in thought:
            block["reasoningContent"] = {"reasoningText": thought}
    return reply | {"output": {"message": {"content": list(blocks.values())}}}


def _add(whole, piece):
    for name, value in piece.items():
        if name == "citation":
            whole.setdefault("citationsContent", {"citations": []})["citations"].append(value)
        elif isinstance(value, list) and name == "toolResult":
            whole[name]["content"] = whole[name].get("content", []) + value
        elif isinstance(value, dict):
            _add(whole.setdefault(name, {}), value)
        else:
            whole[name] = whole[name] + value if name in whole else value


def _said(blocks):
    """A turn of the model's."""
    text, reasoning, signed, calls, hosted, citations = "", "", [], [], [], []
    for block in blocks:
        cited, use = block.get("citationsContent", {}), block.get("toolUse", {})
        text += block.get("text", "") + "".join(piece["text"] for piece in cited.get("content", ()))
        citations += cited.get("citations", ())
        if thought := block.get("reasoningContent"):
            told = thought.get("reasoningText", {})
            reasoning += told.get("text", "")
            if "redactedContent" in thought:
                data = base64.b64decode(thought["redactedContent"]).decode("latin-1")
                signed.append({"type": "redacted_thinking", "data": data})
            elif told.get("signature"):
                signed.append({"type": "thinking", "thinking": told.get("text", ""), "signature": told["signature"]})
        elif use and use.get("type") != "server_tool_use":
            calls.append(stated(id=use["toolUseId"], name=use["name"], args=use["input"]))
        elif without(block, "text", "citationsContent", "cachePoint"):
            hosted.append(block)
    own = stated(content=hosted, citations=citations)
    return stated(text=text, reasoning=reasoning, signed=signed, calls=calls, bedrock=own)


def _marked(block):
    if "data" in block:
        return block | {"data": "bedrock:" + base64.b64encode(block["data"].encode("latin-1")).decode()}
    return block | {"signature": f"bedrock:{block['signature']}"}


def _unmarked(block):
    if (data := block.get("data")) is None:
        return without(block, "index") | {"signature": block["signature"].removeprefix("bedrock:")}
    is_marked = data.startswith("bedrock:")
    return {"type": block["type"], "data": base64.b64decode(data[8:]).decode("latin-1") if is_marked else data}


def _messages(turn):
    blocks = turn["content"]
    if turn["role"] == "assistant":
        said = _said(blocks)
        calls = [
            {
                "id": call["id"],
                "type": "function",
                "function": {"name": call["name"], "arguments": json.dumps(call.get("args", {}))},
            }
            for call in said.get("calls", ())
        ]
        fields = stated(content=said.get("text"), thinking_blocks=said.get("signed"), tool_calls=calls)
        if "signed" not in said:
            fields |= stated(reasoning_content=said.get("reasoning"))
        return [{"role": "assistant", **fields, **_own(said.get("bedrock")), **_cache(blocks[-1])}]
    messages, rest = [], []
    for block in blocks:
        if result := block.get("toolResult"):
            others = without(result, "toolUseId", "content", *["status"] * (result.get("status") == "success"))
            messages.append({"role": "tool", "tool_call_id": result["toolUseId"], "content": _parts(result["content"])})
            messages[-1] |= _own(others)
        elif "cachePoint" in block and messages and not rest:
            messages[-1] |= _cache(block)
        else:
            rest.append(block)
    return messages + [{"role": "user", "content": _parts(rest)}] * bool(rest)


def _parts(blocks):
    parts = []
    for block in blocks:
        kind = next(iter(block))
        if kind == "cachePoint":
            parts[-1] |= _cache(block)
        elif kind in ("image", "document", "video") and "/" not in block[kind]["format"]:  # else no media type says it
            parts.append(_file(kind, block[kind]))
        else:
            parts.append({"type": "text", "text": block.get("text", ""), **_own(without(block, "text"))})
    return parts


def _file(kind, file):
    form, source, own = file["format"], file["source"], without(file, "format", "source")
    if place := source.get("s3Location"):
        return {"type": "image_url", "image_url": {"url": place["uri"]}, **_own(own | {"format": form})}
    media_type = _TYPES.get(form) if kind == "document" else f"{kind}/{form}"
    if media_type is None:  # such as docx, which Natterjack would convert
        media_type, own["format"] = "application/pdf", form
    url = f"data:{media_type};base64,{source['bytes']}"
    if kind == "image":
        return {"type": "image_url", "image_url": {"url": url}, **_own(own)}
    named = {"filename": f"{own.pop('name', 'video')}.{form}", "file_data": url}
    return {"type": "file", "file": named, **_own(own)}


def _cache(block):
    return {"cache_control": block["cachePoint"] | {"type": "ephemeral"}} if "cachePoint" in block else {}


def _own(fields):
    return {"extra_content": {"bedrock": fields}} if fields else {}


class InvokeClaude(OnBedrock, Messages):
    """The client sends the recorded body as a Messages request, with its betas in the header."""

    path = r"/model/(.*(?:claude|anthropic).*)/invoke(-with-response-stream)?"

    def ask(self, recording, model):
        body = recording.request.json
        headers = stated(**{"anthropic-beta": ",".join(body.get("anthropic_beta", ()))})
        fields = {"model": model, "stream": recording.path.endswith("-stream")}
        asked = without(body, "anthropic_version", "anthropic_beta") | fields
        return {"url": "/v1/messages", "json": asked, "headers": headers}

    def events(self, body):
        events = [(one["type"], without(one, "amazon-bedrock-invocationMetrics")) for one in body.documents]
        return [(name, data) for name, data in events if name != "ping"]


class BedrockEmbeddings(OnBedrock, Embeddings):
    path = "/model/(.*(?:embed|inference-profile).*)/invoke"

    def as_openai(self, request):
        if params := request.get("singleEmbeddingParams"):
            rest = without(params, "text", "embeddingDimension") | without(params["text"], "value")
            return stated(input=[params["text"]["value"]], dimensions=params.get("embeddingDimension"), **rest)
        if "texts" in request:
            rest = {"truncate": "NONE"} | without(request, "texts", "output_dimension")  # its own default
            return stated(input=request["texts"], dimensions=request.get("output_dimension"), **rest)
        return {"input": [request["inputText"]], **without(request, "inputText")}

    def vectors(self, recording):
        reply = recording.reply.json
        listed = reply.get("embeddings") or [reply]
        return (
            listed["float"]
            if isinstance(listed, dict)
            else [v["embedding"] if isinstance(v, dict) else v for v in listed]
        )

    def tokens(self, reply):
        return reply.get("inputTextTokenCount")
