"""Parts of a conversation on their way to a provider: files, tool calls and signatures."""

import base64
import contextlib
import hashlib
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes

from natterjack_contracts.client_json import MAX_VALUES, check_json, have_too_many_values
from natterjack_contracts.errors import Failure, invalid
from natterjack_contracts.messages import FilePart, ImagePart, Message, Part, TextPart, ToolCallPart, ToolResultPart

# A signature is only valid where it was made. Anthropic's travel as they are; the others' carry one of these marks.
GEMINI_MARK, MISTRAL_MARK, OPENROUTER_MARK, OPENAI_MARK = "gemini:", "mistral:", "openrouter:", "openai:"
BEDROCK_MARK = "bedrock:"
MARKS = (GEMINI_MARK, MISTRAL_MARK, OPENROUTER_MARK, OPENAI_MARK, BEDROCK_MARK)

_Entries = list[dict[str, Any]]


class Inline(NamedTuple):
    media_type: str
    base64: str


def inline(part: ImagePart | FilePart) -> Inline | None:
    """None for an image that is given by its address."""
    if isinstance(part, FilePart):
        return Inline(part.media_type, base64.b64encode(part.data).decode())
    if not part.url.startswith("data:"):
        return None
    head, comma, data = part.url.partition(",")
    if not comma:
        raise invalid("image_url", "a data: URL needs a comma before its data.")
    if not head.endswith(";base64"):
        data = base64.b64encode(unquote_to_bytes(data)).decode()
    return Inline(head.removeprefix("data:").partition(";")[0], data)


def text_of(parts: Sequence[Part]) -> str:
    return "\n\n".join(part.text for part in parts if isinstance(part, TextPart) and part.text)


def result_text(result: ToolResultPart) -> str:
    """For protocols that have no flag for a tool's failure."""
    return f"Error: {text_of(result.parts)}" if result.is_error else text_of(result.parts)


def attachments(parts: Sequence[Part]) -> list[ImagePart | FilePart]:
    return [part for part in parts if isinstance(part, ImagePart | FilePart)]


def fit_call_id(call_id: str, allowed: re.Pattern[str] | None) -> str:
    """An id that the provider would refuse becomes nine letters and digits, the same in the call and its result."""
    if allowed is None or allowed.fullmatch(call_id):
        return call_id
    return base64.b32encode(hashlib.sha256(call_id.encode()).digest())[:9].decode()


def limit_arguments(messages: Sequence[Message]) -> None:
    """Call it before parsing all of a conversation's arguments. To the gateway's limit, each was one string."""
    calls = [part for message in messages for part in message.parts if isinstance(part, ToolCallPart)]
    if have_too_many_values([call.arguments for call in calls]):
        raise invalid("messages", f"the tool calls' arguments have more than {MAX_VALUES:,} JSON values together.")


def arguments_of(call: ToolCallPart) -> dict[str, Any]:
    with contextlib.suppress(Failure):
        if isinstance(arguments := check_json(call.arguments.strip() or "{}", "They").value, dict):
            return arguments
    reason = f"the arguments of tool call '{call.id[:100]}' are not a JSON object within the limits for JSON."
    raise invalid("messages", reason)


def add_blocks(message: Message, blocks: _Entries, system: _Entries, turns: _Entries) -> None:
    """For protocols that keep the system prompt apart, and whose turns must alternate between user and assistant."""
    role = "assistant" if message.role == "assistant" else "user"
    if message.role in ("system", "developer"):
        system += blocks
    elif turns and turns[-1]["role"] == role:
        turns[-1]["content"] += blocks
    else:
        turns.append({"role": role, "content": blocks})


Results = list[tuple[ToolCallPart, ToolResultPart]]


def with_results_paired(messages: Sequence[Message]) -> Iterator[Message | Results]:
    """Each run of tool messages as one list in the order of the calls, for protocols that match by name and place."""
    limit_arguments(messages)
    calls: dict[str, tuple[int, ToolCallPart]] = {}
    results: Results = []
    for message in messages:
        if results and message.role != "tool":
            yield sorted(results, key=lambda pair: calls[pair[0].id][0])
            results = []
        for place, part in enumerate(message.parts):
            if isinstance(part, ToolCallPart):
                calls[part.id] = (place, part)
            elif isinstance(part, ToolResultPart):
                if part.call_id not in calls:
                    raise invalid("messages", f"no earlier tool call has the id '{part.call_id[:100]}'.")
                results.append((calls[part.call_id][1], part))
        if message.role != "tool":
            yield message
    if results:
        yield sorted(results, key=lambda pair: calls[pair[0].id][0])


IMAGES = ("image/png", "image/jpeg", "image/webp", "image/gif")
PDF = "application/pdf"
