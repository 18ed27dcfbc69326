from tests.harness.protocols.turn import (
    CACHED_TOKENS,
    OUTPUT_TOKENS,
    PROMPT_TOKENS,
    SIGNATURE,
    encode,
    require,
    require_only,
)

STREAM_TYPE = "text/event-stream"
USAGE = {
    "promptTokenCount": PROMPT_TOKENS,
    "cachedContentTokenCount": CACHED_TOKENS,
    "candidatesTokenCount": OUTPUT_TOKENS - 2,
    "thoughtsTokenCount": 2,
    "totalTokenCount": PROMPT_TOKENS + OUTPUT_TOKENS,
}


def serves(path):
    return path.startswith("/v1beta/models/") and path.endswith((":generateContent", ":streamGenerateContent"))


def is_streamed(exchange):
    return exchange.request.path.endswith(":streamGenerateContent") and exchange.request.query["alt"] == "sse"


def error(status, message):
    return {"error": {"code": status, "message": message, "status": "INVALID_ARGUMENT"}}


def check(exchange):
    body = exchange.body
    require_only(body, "contents", "systemInstruction", "tools", "toolConfig", "generationConfig", "safetySettings")
    waiting = []
    for content in body["contents"]:
        parts = content["parts"]
        require(content["role"] in ("user", "model") and parts, "contents.parts must not be empty")
        require(len(parts) == 1 or all(part.get("text") != "" for part in parts), "a part's text is empty")
        answered = [part["functionResponse"]["name"] for part in parts if "functionResponse" in part]
        require(answered == waiting, "function responses must match the function calls")
        calls = [part for part in parts if "functionCall" in part]
        waiting = [part["functionCall"]["name"] for part in calls]
        require(not calls or calls[0].get("thoughtSignature"), "a function call is missing its thought_signature")


def _calls(turn):
    """Of parallel calls, only the first is signed."""
    calls = [{"functionCall": {"name": call.name, "args": call.arguments}} for call in turn.calls]
    return [call | {"thoughtSignature": SIGNATURE} for call in calls[:1]] + calls[1:]


def _reply(parts, **ending):
    usage = USAGE if ending else {"promptTokenCount": PROMPT_TOKENS}
    return {
        "candidates": [{"content": {"role": "model", "parts": parts}, "index": 0, **ending}],
        "usageMetadata": usage,
    }


def whole(turn):
    parts = [{"text": "".join(turn.reasoning), "thought": True}] * bool(turn.reasoning)
    signed = {} if turn.calls else {"thoughtSignature": SIGNATURE}
    parts += [{"text": "".join(turn.text), **signed}] * bool(turn.text)
    return _reply(parts + _calls(turn), finishReason="STOP")


def stream(turn):
    parts = [{"text": text, "thought": True} for text in turn.reasoning] + [{"text": text} for text in turn.text]
    last = _calls(turn) or [{"text": "", "thoughtSignature": SIGNATURE}]
    replies = [*(_reply([part]) for part in parts), _reply(last, finishReason="STOP")]
    return [b"data: %b\r\n\r\n" % encode(reply) for reply in replies]
