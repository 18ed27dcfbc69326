"""Ollama's own /api/chat."""

import base64
import itertools
import json

from natterjack_contracts.signatures import media_type_of
from tests.replay.difference import stated, without
from tests.replay.translated import Translated, token_counts

_SETTINGS = {"num_predict": "max_tokens"} | {name: name for name in ("temperature", "top_p", "top_k", "stop", "seed")}


class Ollama(Translated):
    name = "ollama"
    path = "/api/chat"
    kind = "ollama"

    def is_streamed(self, recording):
        return recording.request.json.get("stream", True)

    def as_chat(self, request):
        options, wanted = request.get("options") or {}, request.get("format")
        body = {ours: options[theirs] for theirs, ours in _SETTINGS.items() if theirs in options}
        if wanted:
            typed = {"type": "json_schema", "json_schema": {"name": "answer", "schema": wanted}}
            body["response_format"] = {"type": "json_object"} if wanted == "json" else typed
        rest = without(request, "model", "messages", "options", "format", "stream")
        defaults = {"truncate": False}  # Natterjack's, as Ollama would otherwise drop old messages in silence
        return body | defaults | stated(messages=_messages(request), options=without(options, *_SETTINGS), **rest)

    def meaning(self, documents):
        pieces, last = [document.get("message") or {} for document in documents], documents[-1]
        calls = [
            stated(id=call.get("id"), name=call["function"]["name"], args=call["function"].get("arguments"))
            for piece in pieces
            for call in piece.get("tool_calls") or ()
        ]
        return stated(
            text="".join(piece.get("content") or "" for piece in pieces),
            reasoning="".join(piece.get("thinking") or "" for piece in pieces),
            calls=calls,
            finish="length" if last.get("done_reason") == "length" else "tool_calls" if calls else "stop",
            usage=token_counts(last.get("prompt_eval_count"), last.get("eval_count")),
        )


def _messages(request):
    """Ollama matches a result to its call by their order, so both are numbered."""
    messages, call_numbers, result_numbers = [], itertools.count(), itertools.count()
    for given in request["messages"]:
        content = [{"type": "text", "text": given.get("content") or ""}, *map(_image, given.get("images") or ())]
        calls = [
            {
                "id": f"call_{next(call_numbers)}",
                "type": "function",
                "function": {"name": function["name"], "arguments": json.dumps(function["arguments"], sort_keys=True)},
            }
            for function in (call["function"] for call in given.get("tool_calls") or ())
        ]
        answers = f"call_{next(result_numbers)}" if given["role"] == "tool" else None
        fields = stated(reasoning_content=given.get("thinking"), tool_calls=calls, tool_call_id=answers)
        messages.append({"role": given["role"], "content": content, **fields})
    return messages


def _image(data):
    media_type = media_type_of(base64.b64decode(data[:88])) or "image/png"
    return {"type": "image_url", "image_url": {"url": f"data:{media_type};base64,{data}"}}
