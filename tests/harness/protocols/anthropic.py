import re

from tests.harness.protocols.turn import (
    CACHED_TOKENS,
    OUTPUT_TOKENS,
    PROMPT_TOKENS,
    SIGNATURE,
    encode,
    halves,
    require,
    require_only,
)

STREAM_TYPE = "text/event-stream"
USAGE = {"input_tokens": PROMPT_TOKENS - CACHED_TOKENS, "cache_read_input_tokens": CACHED_TOKENS, "output_tokens": 1}
FIELDS = "model messages max_tokens system stream temperature top_p top_k stop_sequences tools tool_choice thinking"


def serves(path):
    return path == "/v1/messages"


def is_streamed(exchange):
    return exchange.body.get("stream")


def error(status, message):
    kind = {400: "invalid_request_error", 401: "authentication_error", 529: "overloaded_error"}.get(status, "api_error")
    return {"type": "error", "error": {"type": kind, "message": message}}


def check(exchange):
    body = exchange.body
    require(exchange.headers.get("anthropic-version"), "anthropic-version: header is required")
    require_only(body, *FIELDS.split(), "output_config", "metadata", "cache_control", "context_management")
    if (budget := body.get("thinking", {}).get("budget_tokens")) is not None:
        require(1024 <= budget < body["max_tokens"], "max_tokens must be greater than thinking.budget_tokens")
        require(body.get("temperature", 1) == 1, "`temperature` may only be set to 1 when thinking is enabled")
    waiting = set()
    for message in body["messages"]:
        blocks = message["content"]
        blocks = [{"type": "text", "text": blocks}] if isinstance(blocks, str) else blocks
        require(message["role"] in ("user", "assistant", "system") and blocks, "messages must have non-empty content")
        require({b["tool_use_id"] for b in blocks if b["type"] == "tool_result"} == waiting, "tool_result is missing")
        waiting = {block["id"] for block in blocks if block["type"] == "tool_use"}
        require(all(re.fullmatch(r"[a-zA-Z0-9_-]+", call_id) for call_id in waiting), "tool_use.id is malformed")
        require(all(b["text"].strip() for b in blocks if b["type"] == "text"), "text content blocks must be non-empty")
        require(all(b["signature"] == SIGNATURE for b in blocks if b["type"] == "thinking"), "invalid signature")
    if message["role"] == "assistant":
        require(not blocks[-1]["text"][-1].isspace(), "final assistant content cannot end with trailing whitespace")
        require("thinking" not in body, "a prefill can't be used with thinking")


def _message(content, stop_reason, usage):
    fields = {"id": "msg_1", "type": "message", "role": "assistant", "model": "m", "stop_sequence": None}
    return fields | {"content": content, "stop_reason": stop_reason, "usage": usage}


def _tool_use(number, call, arguments):
    return {"type": "tool_use", "id": f"toolu_{number}", "name": call.name, "input": arguments}


def whole(turn):
    content = [{"type": "thinking", "thinking": "".join(turn.reasoning), "signature": SIGNATURE}] * bool(turn.reasoning)
    content += [{"type": "text", "text": "".join(turn.text)}] * bool(turn.text)
    content += [_tool_use(number, call, call.arguments) for number, call in enumerate(turn.calls)]
    return _message(content, "tool_use" if turn.calls else "end_turn", USAGE | {"output_tokens": OUTPUT_TOKENS})


def event(kind, **fields):
    return b"event: %b\ndata: %b\n\n" % (kind.encode(), encode({"type": kind, **fields}))


def events(blocks, stop_reason="end_turn", first_usage=USAGE, last_usage=None):
    """`blocks` pairs each block's start with its deltas."""
    pieces = [event("message_start", message=_message([], None, first_usage)), event("ping")]
    for index, (start, deltas) in enumerate(blocks):
        pieces.append(event("content_block_start", index=index, content_block=start))
        pieces += [event("content_block_delta", index=index, delta=delta) for delta in deltas]
        pieces.append(event("content_block_stop", index=index))
    ending, usage = {"stop_reason": stop_reason, "stop_sequence": None}, last_usage or {"output_tokens": OUTPUT_TOKENS}
    return [*pieces, event("message_delta", delta=ending, usage=usage), event("message_stop")]


def text_block(*texts):
    return {"type": "text", "text": ""}, [{"type": "text_delta", "text": text} for text in texts]


def thinking_block(*texts):
    deltas = [{"type": "thinking_delta", "thinking": text} for text in texts]
    return {"type": "thinking", "thinking": ""}, [*deltas, {"type": "signature_delta", "signature": SIGNATURE}]


def tool_block(number, call):
    pieces = ("", *halves(call)) if call.arguments else ("",)
    return _tool_use(number, call, {}), [{"type": "input_json_delta", "partial_json": piece} for piece in pieces]


def stream(turn):
    blocks = [thinking_block(*turn.reasoning)] * bool(turn.reasoning) + [text_block(*turn.text)] * bool(turn.text)
    blocks += [tool_block(number, call) for number, call in enumerate(turn.calls)]
    return events(blocks, "tool_use" if turn.calls else "end_turn")
