"""Shares a model's context among texts. The gateway has no tokenizer, so it estimates, and errs on the high side."""

import string
from collections.abc import Iterator, Sequence

import msgspec

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import FilePart, ImagePart, Part, ReasoningPart, TextPart, ToolResultPart

MESSAGE_TOKENS = 8
TEMPLATE_TOKENS = 64
MEDIA_TOKENS = 1500
ANSWER_TOKENS = 4096
_WORD_BYTES = (string.ascii_letters + " ").encode()
_NON_ASCII_BYTES = bytes(range(128, 256))


def estimate_tokens(text: str) -> int:
    """A digit or a mark is often a token of its own, which makes a table cost far more than prose."""
    encoded = text.encode(errors="replace")
    others = encoded.translate(None, _WORD_BYTES)
    marks = len(others.translate(None, _NON_ASCII_BYTES))
    return (len(encoded) - len(others)) * 3 // 10 + (len(others) - marks) // 2 + marks + 1


def free_tokens(request: ChatRequest, model: ModelInfo) -> int | None:
    """What is left of the context beside the request and its answer. None when its size is unknown."""
    if not (context := model.context_tokens):
        return None
    answer = min(request.max_tokens or min(context // 4, ANSWER_TOKENS), model.max_output_tokens or context)
    used = sum(MESSAGE_TOKENS + sum(_tokens(message.parts)) for message in request.messages)
    if request.tools:
        used += estimate_tokens(msgspec.json.encode(request.tools).decode())
    return max(context - min(answer, context * 3 // 4) - used - TEMPLATE_TOKENS, 0)


def fit(texts: Sequence[str], tokens: int) -> list[str]:
    """The start of each. Short ones stay whole, and the long ones share the rest evenly."""
    sizes = [estimate_tokens(text) for text in texts]
    fitted = list(texts)
    for place, index in enumerate(sorted(range(len(texts)), key=sizes.__getitem__)):
        share = tokens // (len(texts) - place)
        if sizes[index] > share:
            fitted[index] = _start_of(texts[index], share)
        tokens -= min(sizes[index], share)
    return fitted


def _start_of(text: str, tokens: int) -> str:
    text = text[: 4 * tokens]
    while text and (size := estimate_tokens(text)) > tokens:
        text = text[: len(text) * tokens // size]
    line_end = text.rfind("\n")
    return text[:line_end] if line_end > 0.8 * len(text) else text


def _tokens(parts: Sequence[Part]) -> Iterator[int]:
    for part in parts:
        if isinstance(part, TextPart | ReasoningPart):
            yield estimate_tokens(part.text)
        elif isinstance(part, ToolResultPart):
            yield from _tokens(part.parts)
        else:
            yield MEDIA_TOKENS if isinstance(part, ImagePart | FilePart) else estimate_tokens(part.arguments)
