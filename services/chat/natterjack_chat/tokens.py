"""Token counts with no download. They use OpenAI's o200k vocabulary, so for other models they are estimates."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import msgspec

from natterjack_chat.side_process import SideProcess
from natterjack_contracts.chat import ChatRequest, TokenCount
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import Part, ReasoningPart, TextPart, ToolCallPart, ToolResultPart

PER_MESSAGE = 4
PER_REPLY = 3
PER_ATTACHMENT = 800
SLICE_CHARACTERS = 65_536
CL100K_TOKENS = 100_256

_tokenizer = SideProcess("tokenizer")


@cache
def _encoding(name: str) -> Any:
    import quicktok

    return quicktok.get_encoding(name)


async def count_text(text: str) -> int:
    tokens = 0
    for start in range(0, len(text), SLICE_CHARACTERS):  # in slices, so that a long text holds up no other
        tokens += await _tokenizer.call(_count, text[start : start + SLICE_CHARACTERS])
    return tokens


def _count(text: str) -> int:
    return int(_encoding("o200k_base").count(text))


async def as_texts(inputs: Sequence[str | list[int]]) -> list[str]:
    """Embedding clients that send tokens make them with cl100k."""
    if all(isinstance(item, str) for item in inputs):
        return _decode(inputs)
    if not all(isinstance(item, str) or 0 <= min(item) <= max(item) < CL100K_TOKENS for item in inputs):
        raise invalid("input", "it holds a token that is not in the cl100k vocabulary.")
    return await _tokenizer.call(_decode, inputs)


def _decode(inputs: Sequence[str | list[int]]) -> list[str]:
    return [item if isinstance(item, str) else _encoding("cl100k_base").decode(item) for item in inputs]


async def count_request(request: ChatRequest) -> int:
    overhead, text = countable(request)
    return overhead + await count_text(text)


def countable(request: ChatRequest) -> tuple[int, str]:
    """The tokens that stand for no text, and the text."""
    pieces = [piece for message in request.messages for piece in _texts(message.parts)]
    pieces += [msgspec.json.encode(given).decode() for given in (request.tools, request.output_format) if given]
    overhead = PER_REPLY + PER_MESSAGE * len(request.messages) + PER_ATTACHMENT * pieces.count(None)
    return overhead, "\n".join(filter(None, pieces))


async def count_tokens(_: object, request: ChatRequest) -> TokenCount:
    return TokenCount(await count_request(request))


def _texts(parts: Sequence[Part]) -> Iterator[str | None]:
    """None stands for an image or a file."""
    for part in parts:
        if isinstance(part, TextPart | ReasoningPart):
            yield part.text
        elif isinstance(part, ToolCallPart):
            yield f"{part.name} {part.arguments}"
        elif isinstance(part, ToolResultPart):
            yield from _texts(part.parts)
        else:
            yield None
