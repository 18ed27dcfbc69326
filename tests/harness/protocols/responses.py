import itertools

from tests.harness.protocols.turn import (
    CACHED_TOKENS,
    OUTPUT_TOKENS,
    PROMPT_TOKENS,
    SIGNATURE,
    encode,
    halves,
    require,
)

STREAM_TYPE = "text/event-stream"
USAGE = {
    "input_tokens": PROMPT_TOKENS,
    "input_tokens_details": {"cached_tokens": CACHED_TOKENS},
    "output_tokens": OUTPUT_TOKENS,
    "output_tokens_details": {"reasoning_tokens": 0},
    "total_tokens": PROMPT_TOKENS + OUTPUT_TOKENS,
}
OF_CHAT = {"messages", "max_tokens", "max_completion_tokens", "reasoning_effort", "response_format", "seed", "stop"}
_numbers = itertools.count()


def serves(path):
    return path.endswith("/responses")


def is_streamed(exchange):
    return exchange.body.get("stream")


def error(status, message):
    return {"error": {"message": message, "type": "invalid_request_error", "param": None, "code": None}}


def check(exchange):
    body = exchange.body
    require(OF_CHAT.isdisjoint(body), f"Unknown parameter: {OF_CHAT & set(body)}")
    require(all("function" not in tool for tool in body.get("tools", ())), "Missing required parameter: tools[0].name")
    waiting = set()
    for item in [] if isinstance(body["input"], str) else body["input"]:
        kind = item.get("type", "message")
        if kind == "reasoning":
            require(item.get("encrypted_content", SIGNATURE) == SIGNATURE, "The encrypted content is not valid.")
        elif kind == "message" and not isinstance(item["content"], str):
            start = ("output_", "refusal") if item["role"] == "assistant" else "input_"
            require(all(part["type"].startswith(start) for part in item["content"]), "Invalid value for content type")
        elif kind.endswith("_call") and item.get("call_id"):
            waiting.add(item["call_id"])
        elif kind.endswith("_output") and item.get("call_id"):
            require(item["call_id"] in waiting or "previous_response_id" in body, "No tool call found for an output")
            waiting.discard(item["call_id"])
    require(not waiting, "No tool output found for a tool call")


def event(kind, **fields):
    return b"event: %b\ndata: %b\n\n" % (kind.encode(), encode({"type": kind, **fields}))


def response(output, **fields):
    named = {"id": f"resp_{next(_numbers)}", "object": "response", "created_at": 1, "model": "m"}
    return named | {"status": "completed", "output": output, "usage": USAGE, "error": None} | fields


def message(text):
    part = {"type": "output_text", "text": text, "annotations": [], "logprobs": []}
    named = {"id": f"msg_{next(_numbers)}", "type": "message", "status": "completed"}
    return named | {"role": "assistant", "content": [part]}


def _items(turn):
    """Each with the name of its deltas' event, and their texts."""
    if turn.reasoning:
        summary = [{"type": "summary_text", "text": "".join(turn.reasoning)}]
        item = {"id": f"rs_{next(_numbers)}", "type": "reasoning", "summary": summary, "encrypted_content": SIGNATURE}
        yield item, "reasoning_summary_text", turn.reasoning
    if turn.text:
        yield message("".join(turn.text)), "output_text", turn.text
    for number, call in enumerate(turn.calls):
        item = {"id": f"fc_{next(_numbers)}", "type": "function_call", "status": "completed", "name": call.name}
        item |= {"call_id": f"call_{number}", "arguments": "".join(halves(call))}
        yield item, "function_call_arguments", halves(call)


def whole(turn):
    return response([item for item, _, _ in _items(turn)])


def events(items, **fields):
    """`items` has each item with the name of its deltas' event, and their texts."""
    last = response([item for item, _, _ in items], **fields)
    opened = last | {"status": "in_progress", "output": [], "usage": None}
    steps = [("created", {"response": opened}), ("in_progress", {"response": opened})]
    for index, (item, name, texts) in enumerate(items):
        place = {"item_id": item["id"], "output_index": index}
        empty = {key: type(item[key])() for key in ("content", "summary", "arguments", "input") if key in item}
        steps.append(("output_item.added", {"output_index": index, "item": item | empty}))
        if name == "output_text":
            place |= {"content_index": 0, "logprobs": []}
            steps.append(("content_part.added", place | {"part": item["content"][0] | {"text": ""}}))
        elif name == "reasoning_summary_text":
            place["summary_index"] = 0
            steps.append(("reasoning_summary_part.added", place | {"part": {"type": "summary_text", "text": ""}}))
        steps += [(f"{name}.delta", place | {"delta": text}) for text in texts]
        steps.append(("output_item.done", {"output_index": index, "item": item}))
    steps.append((last["status"], {"response": last}))
    return [event(f"response.{name}", sequence_number=number, **more) for number, (name, more) in enumerate(steps)]


def stream(turn):
    return events(list(_items(turn)))
