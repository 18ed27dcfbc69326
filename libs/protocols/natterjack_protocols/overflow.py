"""A prompt that is too long for the model. Agents shorten theirs only when the error has their own API's words."""

import re

from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Problem

OVERFLOW = "context_length_exceeded"
_SAYS_SO = re.compile(
    r"context[ _](length|window|size|limit)|(prompt|input|request) (is )?too (long|large for model)|too many (input )?"
    r"tokens|maximum prompt length|input token count.{0,40}exceeds|reduce the length of the messages|model token limit|"
    r"prompt exceeds max length|`inputs` tokens \+ `max_new_tokens`",
    re.I,
)


def is_overflow(problem: Problem) -> bool:
    if problem.provider_code in (OVERFLOW, "exceed_context_size_error"):
        return True
    return problem.status in (400, 413) and bool(_SAYS_SO.search(problem.message))


def without_oldest_turns(request: ChatRequest) -> ChatRequest | None:
    """About the newer half, from a user's message on, with the opening instructions. None when one turn is left."""
    messages = request.messages
    starts = [place for place, message in enumerate(messages) if message.role == "user"]
    if len(starts) < 2:
        return None
    instructions = [message for message in messages[: starts[0]] if message.role in ("system", "developer")]
    return replace(request, messages=[*instructions, *messages[starts[len(starts) // 2] :]])
