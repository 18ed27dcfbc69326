"""Notes what the pipeline does to a request's attachments, so that it is also done to the client's own body."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import TextPart, ToolResultPart


@contextmanager
def noting_replacements(request: ChatRequest) -> Iterator[None]:
    places = (
        [place for message in request.messages for place in _attachments(message.parts)] if request.original else []
    )
    yield
    if request.original:
        changed = ((parts[index], before) for parts, index, before in places if parts[index] != before)
        request.original.replaced += [replace(part, at=before.at) for part, before in changed]


def _attachments(parts: list[Any]) -> Iterator[tuple[list[Any], int, Any]]:
    for index, part in enumerate(parts):
        if type(part) is ToolResultPart:
            yield from _attachments(part.parts)
        elif type(part) is not TextPart and part.at:
            yield parts, index, copy.copy(part)
