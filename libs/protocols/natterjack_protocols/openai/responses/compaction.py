"""/responses/compact on a provider that has no such route: the model sums the conversation up."""

from typing import Any

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.messages import ToolChoice, text_message
from natterjack_protocols.answer import Answer
from natterjack_protocols.openai.responses.read_input import kind_of
from natterjack_protocols.openai.responses.seal import Thought, seal
from natterjack_protocols.openai.responses.write_reply import ID_PREFIX, usage_of
from natterjack_protocols.relay import decode_entry

_INSTRUCTION = (
    "Sum up this conversation for a model that will go on with it and will see only the user's messages and your "
    "summary. Keep the goals, decisions, facts, names, paths and results of tools that it needs, and what is left."
)


def ask_for_summary(request: ChatRequest) -> None:
    assert request.original
    request.original.action = "compact"
    request.messages.append(text_message("user", _INSTRUCTION))
    request.tool_choice = ToolChoice("none") if request.tools else None


def compacted(answer: Answer, items: list[dict[str, Any]], key: bytes) -> dict[str, Any]:
    """The user's own messages, and then the summary, sealed."""
    result = answer.result
    if result.closing:
        reply = decode_entry(result.closing)
        return reply | {"usage": usage_of(result, reply.get("usage"))}
    if result.finish_reason != "stop" or not answer.text.strip():
        raise Failure(Code.PROVIDER_ERROR, "The model did not finish its summary, so nothing was compacted.")
    said = [item for item in items if kind_of(item) == "message" and item.get("role") != "assistant"]
    summary = seal(Thought(answer.model, answer.route, answer.text), key)
    output = [as_listed(item, f"msg_{answer.job_id}_{place}") for place, item in enumerate(said)]
    return {
        "id": ID_PREFIX + answer.job_id,
        "object": "response.compaction",
        "created_at": answer.created,
        "output": [*output, {"id": f"cmp_{answer.job_id}_0", "type": "compaction", "encrypted_content": summary}],
        "usage": usage_of(result),
    }


def as_listed(item: dict[str, Any], spare_id: str) -> dict[str, Any]:
    """An input item in the full form that replies have."""
    listed = item | {"id": item.get("id") or spare_id, "type": kind_of(item)}
    if listed["type"] == "message" and isinstance(text := item.get("content"), str):
        is_answer = item.get("role") == "assistant"
        part = {"type": "output_text", "annotations": []} if is_answer else {"type": "input_text"}
        listed["content"] = [part | {"text": text}]
    return listed if listed["type"] in ("reasoning", "compaction") else {"status": "completed"} | listed
