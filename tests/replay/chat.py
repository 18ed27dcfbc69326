"""Chat completions. A stream's chunks are added up as a client adds them, and the sums are compared."""

import re

from tests.replay.difference import ABSENT, differences, without
from tests.replay.passthrough import Passthrough
from tests.replay.protocol import compare_error

_THINK_BLOCK = re.compile(r"\s*<think>(.*?)(?:</think>|$)(.*)", re.S)
_NAMES = ("role", "id", "type", "name", "format", "channel")  # a stream repeats these, and other texts go on
_PER_CHUNK = ("obfuscation",)  # random padding that hides a chunk's length


class Chat(Passthrough):
    name = "chat"
    path = "/chat/completions"

    def comparable(self, request):
        request = _without_nulls(super().comparable(request))
        options = without(request.get("stream_options", {}), "include_usage")
        return without(request, "stream_options") | ({"stream_options": options} if options else {})

    def failure_in(self, reply):
        is_no_completion = isinstance(reply.json, dict) and not reply.json.get("choices")
        return super().failure_in(reply) or ("" if is_no_completion else None)

    def compare_reply(self, recording, played):
        theirs, ours = recording.reply.documents, played.reply.documents
        if theirs[-1].get("error") and recording.reply.json is None:
            yield from compare_error(200, theirs[-1], 200, ours[-1], same_protocol=True)
            theirs, ours = theirs[:-1], ours[:-1]
        if recording.reply.json is None:
            theirs, ours = [_added_up(theirs)], [_added_up(ours)]
        recorded, replayed = (_with_reasoning_apart(without(side[0], "id", "created")) for side in (theirs, ours))
        yield from self.compare_value("reply", recorded, replayed, played.model)
        if recording.reply.json is None and not played.reply.documents[-1].get("error"):
            yield from differences("events.last", "[DONE]", played.reply.events[-1][1])

    def allows(self, difference):
        return difference.recorded is ABSENT and difference.replayed is None


def _without_nulls(request):
    def stated(fields):
        return {name: value for name, value in fields.items() if value is not None}

    return stated(request) | {"messages": [stated(message) for message in request.get("messages", ())]}


def _added_up(chunks):
    whole, choices = {}, {}
    for chunk in chunks:
        whole |= {name: value for name, value in without(chunk, "choices", *_PER_CHUNK).items() if value is not None}
        for choice in chunk.get("choices") or ():
            summed = choices.setdefault(choice.get("index", 0), {})
            summed |= {name: value for name, value in without(choice, "delta", "logprobs").items() if value is not None}
            _add(summed, {"delta": _parts_read(choice.get("delta") or {}), "logprobs": choice.get("logprobs")})
    return whole | {"choices": [choices[index] for index in sorted(choices)]}


def _add(whole, piece):
    for name, value in piece.items():
        if value in (None, "", []):
            continue
        if isinstance(value, dict):
            _add(whole.setdefault(name, {}), value)
        elif isinstance(value, list):
            for item in value:
                _add_item(whole.setdefault(name, []), item, joins=name == "tool_calls")
        elif isinstance(value, str) and name not in _NAMES:
            whole[name] = whole.get(name, "") + value
        else:
            whole[name] = value


def _add_item(items, item, *, joins):
    if not joins:
        items.append(item)
        return
    same = next((call for call in reversed(items) if call.get("index") == item.get("index")), None)
    if same is None or (item.get("id") and item["id"] != same.get("id")):
        items.append(same := {})
    _add(same, item)


def _parts_read(message):
    """Mistral's content may be a list of text and thinking."""
    parts = message.get("content")
    if not isinstance(parts, list) or any(part.get("type") not in ("text", "thinking") for part in parts):
        return message
    thoughts = "".join(piece["text"] for part in parts for piece in part.get("thinking", ()))
    text = "".join(part.get("text", "") for part in parts)
    return message | {"content": text} | ({"reasoning_content": thoughts} if thoughts else {})


def _with_reasoning_apart(completion):
    return completion | {
        "choices": [
            choice | {name: _reasoning_apart(choice[name]) for name in ("message", "delta") if choice.get(name)}
            for choice in completion.get("choices") or ()
        ]
    }


def _reasoning_apart(message):
    message = _parts_read(message)
    if isinstance(message.get("content"), str) and (block := _THINK_BLOCK.match(message["content"])):
        message = message | {"reasoning_content": block[1], "content": block[2].lstrip()}
    if thoughts := message.get("reasoning_content") or message.get("reasoning"):
        message = message | {"reasoning_content": thoughts.strip()}
    return message
