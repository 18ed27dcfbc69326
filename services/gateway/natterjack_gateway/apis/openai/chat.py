from litestar.types import ASGIApp

from natterjack_contracts.errors import invalid
from natterjack_contracts.original import CHAT
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, stream_chat
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_gateway.pipeline.file_ids import read_with_files
from natterjack_protocols.openai.chat.read_request import ChatCompletionRequest, read_request
from natterjack_protocols.openai.chat.shapes import ChatCompletion
from natterjack_protocols.openai.chat.write_reply import CompletionChunks, completion


@route("POST", "/v1/chat/completions", body=ChatCompletionRequest, reply=ChatCompletion, produces=(EVENT_STREAM,))
async def create_completion(request: Call) -> ASGIApp:
    """Answer a conversation."""
    body, chat = await read_with_files(request.pipeline, await request.read_object(), read_request, CHAT)
    if not body.model:
        raise invalid("model", "it is required. /v1/models lists them.")
    if body.stream:
        include_usage = bool(body.stream_options and body.stream_options.include_usage)
        return await stream_chat(request, chat, CompletionChunks(include_usage=include_usage))
    return json_reply(completion(await answer_chat(request, chat)))
