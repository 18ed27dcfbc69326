"""A long request travels once, as its client's own body, beside an outline of our reading of it.

The outline is all that choosing a route and forwarding need. A worker that must translate reads the body again.
"""

from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import FilePart, Message, Part, TextPart, Tool
from natterjack_contracts.original import CHAT, MESSAGES, RESPONSES
from natterjack_protocols.anthropic import read_request as anthropic
from natterjack_protocols.openai.chat import read_request as chat
from natterjack_protocols.openai.responses import read_request as responses
from natterjack_protocols.relay import decode_entry

LEAST_BYTES = 16_384  # below this, the copy costs less than a second reading might
OPENING_CHARACTERS = 4096


def outline_of(request: ChatRequest) -> ChatRequest:
    """The request itself when its body alone would not give the same reading."""
    original, messages = request.original, request.messages
    if original is None or original.protocol not in (CHAT, MESSAGES, RESPONSES) or len(original.body) < LEAST_BYTES:
        return request
    if original.replaced or original.action or original.has_sealed_items or messages[-1].role == "assistant":
        return request
    if any(type(part) is FilePart for message in messages for part in message.parts):  # forwarding may rewrite these
        return request
    first_question = next((place for place, message in enumerate(messages) if message.role == "user"), None)
    if first_question is None:
        return request
    opening = [Message(message.role, _start_of(message)) for message in messages[: first_question + 1]]
    tools = request.tools and [Tool(tool.name) for tool in request.tools]
    return replace(request, messages=opening, tools=tools, is_outline=True)


def filled_in(request: ChatRequest) -> ChatRequest:
    if not request.is_outline or not request.original:
        return request
    given = decode_entry(request.original.body)
    if request.original.protocol == CHAT:
        read = chat.read_request(given)[1]
    elif request.original.protocol == MESSAGES:
        read = anthropic.read_request(given, anthropic.MessagesRequest, None)[1]
    else:
        read = responses.read_request(given, request.model, bytes(32))[1]  # nothing in it is sealed
    original, whole = request.original, read.original
    if original.skimmed and whole:
        original = replace(original, left_out=whole.left_out, unread_bytes=whole.unread_bytes)
    return replace(request, messages=read.messages, tools=read.tools, is_outline=False, original=original)


def _start_of(message: Message) -> list[Part]:
    return [TextPart(part.text[:OPENING_CHARACTERS]) for part in message.parts if type(part) is TextPart]
