from litestar.types import ASGIApp

from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, stream_chat
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_protocols.openai.completions import (
    TextChunks,
    TextCompletion,
    TextCompletionRequest,
    read_request,
    text_completion,
)


@route("POST", "/v1/completions", body=TextCompletionRequest, reply=TextCompletion, produces=(EVENT_STREAM,))
async def create_text_completion(request: Call) -> ASGIApp:
    """Continue a text."""
    body, chat = read_request(await request.read_object())
    if body.stream:
        include_usage = bool(body.stream_options and body.stream_options.include_usage)
        return await stream_chat(request, chat, TextChunks(include_usage=include_usage))
    return json_reply(text_completion(await answer_chat(request, chat)))
