"""Token counts with no download. They use OpenAI's o200k vocabulary, so for other models they are estimates."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

import msgspec

from natterjack_bus import Job
from natterjack_contracts.chat import ChatRequest, TokenCount
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import Part, ReasoningPart, TextPart, ToolCallPart, ToolResultPart

PER_MESSAGE = 4
PER_REPLY = 3
PER_ATTACHMENT = 800
SLICE_CHARACTERS = 65_536
CL100K_TOKENS = 100_256

T = TypeVar("T")
_thread = ThreadPoolExecutor(1, "tokenizer")


@cache
def _encoding(name: str) -> Any:
    import quicktok  # 80 MB, so only once a count is needed

    return quicktok.get_encoding(name)


async def in_tokenizer_thread(work: Callable[[], T]) -> T:
    """One thread, so that a vocabulary is loaded once and the loop's own threads stay free for name look-ups."""
    return await asyncio.get_running_loop().run_in_executor(_thread, work)


async def count_text(text: str) -> int:
    tokens = 0
    for start in range(0, len(text), SLICE_CHARACTERS):  # in slices, so that a long text holds up no other
        tokens += await in_tokenizer_thread(partial(_count, text[start : start + SLICE_CHARACTERS]))
    return tokens


def _count(text: str) -> int:
    return int(_encoding("o200k_base").count(text))


async def as_texts(inputs: Sequence[str | list[int]]) -> list[str]:
    """Embedding clients that send tokens make them with cl100k."""

    def decode() -> list[str]:
        if not all(isinstance(item, str) or all(0 <= token < CL100K_TOKENS for token in item) for item in inputs):
            raise invalid("input", "it holds a token that is not in the cl100k vocabulary.")
        return [item if isinstance(item, str) else _encoding("cl100k_base").decode(item) for item in inputs]

    return decode() if all(isinstance(item, str) for item in inputs) else await in_tokenizer_thread(decode)


async def count_request(request: ChatRequest) -> int:
    overhead, text = countable(request)
    return overhead + await count_text(text)


def countable(request: ChatRequest) -> tuple[int, str]:
    """The tokens that stand for no text, and the text."""
    pieces = [piece for message in request.messages for piece in _texts(message.parts)]
    pieces += [msgspec.json.encode(given).decode() for given in (request.tools, request.output_format) if given]
    overhead = PER_REPLY + PER_MESSAGE * len(request.messages) + PER_ATTACHMENT * pieces.count(None)
    return overhead, "\n".join(filter(None, pieces))


async def count_tokens(_: Job[None], request: ChatRequest) -> TokenCount:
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
