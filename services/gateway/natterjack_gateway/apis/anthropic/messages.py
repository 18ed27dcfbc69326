from typing import Any

from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.original import MESSAGES
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, count_chat, stream_chat
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_gateway.pipeline.file_ids import read_with_files
from natterjack_gateway.pipeline.retrieval.hosted import hosted_tools
from natterjack_protocols.anthropic.read_request import MessagesPrompt, MessagesRequest, PromptT, read_request
from natterjack_protocols.anthropic.searches import CALL_PREFIX, without_our_searches
from natterjack_protocols.anthropic.shapes import AnthropicReply
from natterjack_protocols.anthropic.write_reply import MessageEvents, reply_of
from natterjack_runtime.logs import request_id


class MessageTokenCount(Struct):
    input_tokens: int
    estimated: bool


@route("POST", "/v1/messages", body=MessagesRequest, reply=AnthropicReply, produces=(EVENT_STREAM,))
async def create_message(request: Call) -> ASGIApp:
    """Answer a conversation."""
    body, chat = await _read(request, MessagesRequest, MESSAGES)
    if body.stream:
        return await stream_chat(request, chat, MessageEvents())
    return json_reply(reply_of(await answer_chat(request, chat)))


@route("POST", "/v1/messages/count_tokens", body=MessagesPrompt, reply=MessageTokenCount)
async def count_message_tokens(request: Call) -> MessageTokenCount | dict[str, Any]:
    """Count a conversation's tokens, free of charge."""
    _, chat = await _read(request, MessagesPrompt)
    count = await count_chat(request, chat)
    return count.reply or MessageTokenCount(count.tokens, count.estimated)


async def _read(request: Call, shape: type[PromptT], skim_as: str = "") -> tuple[PromptT, ChatRequest]:
    request.add_headers({"request-id": request_id.get()})  # where Anthropic's SDKs look for it
    given = await request.read_object()
    hosted = await hosted_tools(request.pipeline, given, MESSAGES)

    def read(given: dict[str, Any]) -> tuple[PromptT, ChatRequest]:
        body, chat = read_request(given, shape, betas := request.header(b"anthropic-beta"))
        if chat.original and CALL_PREFIX.encode() in chat.original.body:
            return read_request(without_our_searches(given), shape, betas)
        return body, chat

    body, chat = await read_with_files(
        request.pipeline, hosted.body if hosted else given, read, "" if hosted else skim_as
    )
    if hosted:
        hosted.apply_to(chat)
    return body, chat
