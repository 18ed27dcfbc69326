"""The reply of a compatible server's /models. An odd field costs only itself, never the list."""

from typing import Any

from msgspec import Struct

from natterjack_chat.providers.base import Listed, task_by_name

_TASK_OF_TYPE = {
    "chat": "chat",
    "embedding": "embedding",
    **dict.fromkeys(("audio", "image", "moderation", "rerank", "transcribe", "video")),
}


class ListedModel(Struct):
    id: Any = None
    created: Any = None
    # OpenRouter's and Together's, Groq's, Mistral's and vLLM's names for one thing.
    context_length: Any = None
    context_window: Any = None
    max_context_length: Any = None
    max_model_len: Any = None
    type: Any = None
    max_completion_tokens: Any = None  # Groq's; OpenRouter has it under top_provider
    top_provider: Any = None
    meta: Any = None  # llama.cpp's
    providers: Any = None  # Hugging Face's, any of which may answer


class ModelList(Struct):
    data: list[ListedModel] | None


AnyModelList: Any = ModelList | list[ListedModel]  # Together's is a bare array


def models_in(reply: ModelList | list[ListedModel]) -> list[Listed]:
    """The newest first."""
    models = reply if isinstance(reply, list) else reply.data or []
    return [
        Listed(
            m.id,
            _TASK_OF_TYPE.get(str(m.type), task_by_name(m.id)),
            _context(m) or None,
            _longest_answer(m) or None,
        )
        for m in sorted(models, key=lambda model: -_number(model.created))
        if isinstance(m.id, str)
    ]


def _context(model: ListedModel) -> int:
    if own := _number(model.context_length or model.context_window or model.max_context_length or model.max_model_len):
        return own
    holders = model.providers if isinstance(model.providers, list) else [model.meta]
    sizes = (_number(each.get("context_length") or each.get("n_ctx")) for each in holders if isinstance(each, dict))
    return min(filter(None, sizes), default=0)


def _longest_answer(model: ListedModel) -> int:
    top = model.top_provider if isinstance(model.top_provider, dict) else {}
    longest = _number(model.max_completion_tokens or top.get("max_completion_tokens"))
    # One that is the whole context leaves no room for a prompt, so asking for it would be refused.
    return 0 if longest == _number(model.context_length or model.context_window) else longest


def _number(value: Any) -> int:
    if isinstance(value, str) and value.isdecimal():
        value = float(value)
    return int(value) if isinstance(value, int | float) and 0 < value < 2**53 else 0
