"""Token counts with no download. They use OpenAI's o200k vocabulary, so for other models they are estimates."""

import asyncio
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import msgspec

from natterjack_bus import Job
from natterjack_contracts.chat import ChatRequest, TokenCount
from natterjack_contracts.messages import Part, ReasoningPart, TextPart, ToolCallPart, ToolResultPart

PER_MESSAGE = 4
PER_REPLY = 3
PER_ATTACHMENT = 800


@cache
def _encoding() -> Any:
    import quicktok  # 80 MB, so only once a count is needed

    return quicktok.get_encoding("o200k_base")


async def count_text(text: str) -> int:
    return await asyncio.to_thread(lambda: int(_encoding().count(text))) if text else 0


async def count_request(request: ChatRequest) -> int:
    pieces = [piece for message in request.messages for piece in _texts(message.parts)]
    if request.tools:
        pieces.append(msgspec.json.encode(request.tools).decode())
    overhead = PER_REPLY + PER_MESSAGE * len(request.messages) + PER_ATTACHMENT * pieces.count(None)
    return overhead + await count_text("\n".join(filter(None, pieces)))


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
