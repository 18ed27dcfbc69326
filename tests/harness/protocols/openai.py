from tests.harness.protocols.turn import CACHED_TOKENS, OUTPUT_TOKENS, PROMPT_TOKENS, encode, halves, require
from tests.harness.provider import chunk

STREAM_TYPE = "text/event-stream"
USAGE = {
    "prompt_tokens": PROMPT_TOKENS,
    "completion_tokens": OUTPUT_TOKENS,
    "total_tokens": PROMPT_TOKENS + OUTPUT_TOKENS,
    "prompt_tokens_details": {"cached_tokens": CACHED_TOKENS},
}


def serves(path):
    return path.endswith("/chat/completions")


def is_streamed(exchange):
    return exchange.body.get("stream")


def error(status, message):
    return {"error": {"message": message, "type": "invalid_request_error", "param": None, "code": None}}


def check(exchange):
    waiting = set()
    for message in exchange.body["messages"]:
        if message["role"] == "tool":
            require(message["tool_call_id"] in waiting, "a tool message must answer a preceding tool call")
            waiting.remove(message["tool_call_id"])
        else:
            require(not waiting, "tool calls must be followed by their tool messages")
            waiting = {call["id"] for call in message.get("tool_calls", ())}


def _call(number, call, arguments):
    return {"id": f"call_{number}", "type": "function", "function": {"name": call.name, "arguments": arguments}}


def whole(turn):
    message = {"role": "assistant", "content": "".join(turn.text) or None}
    message |= {"reasoning_content": "".join(turn.reasoning)} if turn.reasoning else {}
    message |= {"tool_calls": [_call(n, c, "".join(halves(c))) for n, c in enumerate(turn.calls)]} if turn.calls else {}
    choice = {"index": 0, "message": message, "finish_reason": "tool_calls" if turn.calls else "stop"}
    return {"id": "c1", "object": "chat.completion", "choices": [choice], "usage": USAGE}


def stream(turn):
    deltas = [{"role": "assistant", "content": ""}]
    deltas += [{"reasoning_content": text} for text in turn.reasoning] + [{"content": text} for text in turn.text]
    for number, call in enumerate(turn.calls):
        deltas.append({"tool_calls": [{"index": number} | _call(number, call, "")]})
        deltas += [{"tool_calls": [{"index": number, "function": {"arguments": half}}]} for half in halves(call)]
    last = [chunk(finish_reason="tool_calls" if turn.calls else "stop"), chunk(choices=[], usage=USAGE)]
    return [*(b"data: %b\n\n" % encode(event) for event in [*map(chunk, deltas), *last]), b"data: [DONE]\n\n"]
