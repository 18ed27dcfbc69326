"""Protocols that no client API speaks. The exchange is driven through chat completions, and meaning is compared.

A subclass restates a request as a chat completions body. That body is what the client sends, and what the provider
gets must restate to the same one. So a restatement keeps every field, whether or not it knows it.
"""

from tests.replay.difference import differences, stated
from tests.replay.protocol import Protocol, compare_error
from tests.replay.recordings import parsed


class Translated(Protocol):
    def as_chat(self, request):
        raise NotImplementedError

    def is_streamed(self, recording):
        raise NotImplementedError

    def meaning(self, documents):
        """Of the provider's reply, in the form that `chat_meaning` gives."""
        raise NotImplementedError

    def ask(self, recording, model):
        body = self.as_chat(recording.request.json) | {"model": model}
        if self.is_streamed(recording):
            body |= {"stream": True, "stream_options": {"include_usage": True}}
        return {"url": "/v1/chat/completions", "json": body}

    def compare_request(self, recording, played):
        return differences("request", self.as_chat(recording.request.json), self.as_chat(played.sent.json))

    def compare_reply(self, recording, played):
        theirs, ours = recording.reply.documents, played.reply.documents
        if theirs and theirs[-1].get("error"):
            return compare_error(200, theirs[-1], 200, ours[-1])
        recorded, replayed = self.meaning(theirs), chat_meaning(ours)
        for call, our_call in zip(recorded.get("calls", ()), replayed.get("calls", ()), strict=False):
            call.setdefault("id", our_call.get("id"))  # chat completions needs one where the provider gave none
        return differences("reply", recorded, replayed)


def chat_meaning(documents):
    """Of a chat completion, whole or streamed."""
    choices = [choice for document in documents for choice in document.get("choices") or ()]
    pieces = [choice.get("message") or choice.get("delta") or {} for choice in choices]
    calls = {}
    for piece in pieces:
        for place, call in enumerate(piece.get("tool_calls") or ()):
            calls.setdefault(call.get("index", place), []).append(call)
    usage = next((document["usage"] for document in reversed(documents) if document.get("usage")), {})
    usage = {} if usage.get("estimated") else usage  # which is right only where the provider gave none
    return stated(
        text="".join(piece.get("content") or "" for piece in pieces),
        reasoning="".join(piece.get("reasoning_content") or "" for piece in pieces),
        calls=[_call(parts) for parts in calls.values()],
        pictures=[
            stated(url=image["image_url"]["url"], **_google(image)) for p in pieces for image in p.get("images") or ()
        ],
        google={name: value for piece in pieces for name, value in _google(piece).items()},
        finish=next((choice["finish_reason"] for choice in choices if choice.get("finish_reason")), None),
        error=next((document["error"] for document in documents if document.get("error")), None),
        usage=token_counts(
            usage.get("prompt_tokens"),
            usage.get("completion_tokens"),
            (usage.get("prompt_tokens_details") or {}).get("cached_tokens"),
            (usage.get("completion_tokens_details") or {}).get("reasoning_tokens"),
        ),
    )


def token_counts(prompt, answer, cached=None, reasoning=None):
    return {"input": prompt or 0, "output": answer or 0, "cached": cached or 0, "reasoning": reasoning or 0}


def _call(pieces):
    arguments = "".join(piece["function"].get("arguments") or "" for piece in pieces)
    signed = {name: value for piece in pieces for name, value in _google(piece).items()}
    return stated(id=pieces[0]["id"], name=pieces[0]["function"]["name"], args=parsed(arguments, arguments), **signed)


def _google(holder):
    return (holder.get("extra_content") or {}).get("google") or {}
