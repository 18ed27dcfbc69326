"""A client's Messages body for a provider of the same protocol."""

from msgspec import Raw

from natterjack_contracts.chat import ChatRequest
from natterjack_protocols.anthropic.shapes import CALL_SIGNATURE
from natterjack_protocols.anthropic.write_blocks import CALL_IDS, BlockWriter
from natterjack_protocols.anthropic.write_request import adaptive_instead
from natterjack_protocols.forwarding import Content, Entry, changed_body, take
from natterjack_protocols.history import MARKS, fit_call_id
from natterjack_protocols.relay import decode_entry

_PLACES = {"reasoning_effort": "output_config.effort", "thinking_budget": "thinking"}
_CALL_ID_FIELDS = {"tool_use": "id", "tool_result": "tool_use_id"}


def forward_body(request: ChatRequest, model: str, *, stream: bool) -> Entry:
    original = request.original
    assert original

    unchanged = decode_entry(original.body) if original.replaced else {}

    def write_part(part: Content) -> Entry:
        block, given = BlockWriter(same_dialect=True).part(part), take(unchanged, part.at)
        return given | block if block["type"] == given["type"] else block  # a title and citations stay

    body = changed_body(original, _PLACES, write_part, skims=True)
    body["model"] = model
    body["messages"] = [message for message in body["messages"] if type(message) is Raw or _fit(message)]
    if adaptive := adaptive_instead(request, model):
        body["thinking"] = adaptive[0] | {
            n: v for n, v in body["thinking"].items() if n not in ("type", "budget_tokens")
        }
        body["output_config"] = (body.get("output_config") or {}) | {"effort": adaptive[1]}
    if request.max_tokens:
        body["max_tokens"] = request.max_tokens
    if stream:
        body["stream"] = True
    return body


def _fit(message: Entry) -> bool:
    """Takes out what other providers' answers left in the conversation. False when nothing else was there."""
    if isinstance(blocks := message["content"], str) or not blocks:
        return bool(blocks) or message["role"] != "assistant"
    for block in blocks:
        if (name := _CALL_ID_FIELDS.get(str(block.get("type")))) and isinstance(block.get(name), str):
            block[name] = fit_call_id(block[name], CALL_IDS)
        block.pop("parsed_output", None)  # the SDK's own addition
    message["content"] = [block for block in blocks if not _would_be_refused(block)]
    return bool(message["content"])


def _would_be_refused(block: Entry) -> bool:
    match block:
        case {"type": "thinking"}:
            return not (signature := block.get("signature")) or str(signature).startswith(MARKS)
        case {"type": "redacted_thinking", "data": str(data)}:
            return data.startswith((*MARKS, CALL_SIGNATURE))
    return block.get("type") == "text" and block.get("text") == ""
