from tests.harness.protocols.turn import OUTPUT_TOKENS, PROMPT_TOKENS, encode, require, require_only

STREAM_TYPE = "application/x-ndjson"
ENDING = {"done": True, "done_reason": "stop", "prompt_eval_count": PROMPT_TOKENS, "eval_count": OUTPUT_TOKENS}


def serves(path):
    return path == "/api/chat"


def is_streamed(exchange):
    return exchange.body.get("stream", True)


def error(status, message):
    return {"error": message}


def check(exchange):
    options = ("format", "think", "options", "keep_alive", "truncate", "shift")
    require_only(exchange.body, "model", "messages", "stream", "tools", *options)
    for message in exchange.body["messages"]:
        require_only(message, "role", "content", "images", "thinking", "tool_calls", "tool_name")
        require(isinstance(message["content"], str), "content must be a string")
        require(not any(image.startswith("data:") for image in message.get("images", ())), "illegal base64 data")
        calls = message.get("tool_calls", ())
        require(all(isinstance(call["function"]["arguments"], dict) for call in calls), "arguments must be an object")


def _line(**fields):
    message = {"role": "assistant", "content": ""} | {name: value for name, value in fields.items() if value}
    return {"model": "m", "created_at": "2026-01-01T00:00:00Z", "message": message, "done": False}


def _calls(calls):
    return [{"function": {"name": call.name, "arguments": call.arguments}} for call in calls]


def whole(turn):
    return _line(content="".join(turn.text), thinking="".join(turn.reasoning), tool_calls=_calls(turn.calls)) | ENDING


def stream(turn):
    lines = [_line(thinking=text) for text in turn.reasoning] + [_line(content=text) for text in turn.text]
    lines += [_line(tool_calls=_calls([call])) for call in turn.calls]
    return [encode(line) + b"\n" for line in [*lines, _line() | ENDING]]
