from typing import ClassVar

from litestar.types import ASGIApp
from msgspec import Struct
from msgspec.structs import asdict

from natterjack_contracts.chat import ChatResult
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, stream_chat
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_protocols.openai.chat.read_request import ChatCompletionRequest, translate_request
from natterjack_protocols.openai.chat.shapes import ChatCompletion
from natterjack_protocols.openai.chat.write_reply import CompletionChunks, completion
from natterjack_protocols.openai.models import Model, describe
from natterjack_store.spending.usage import totals_of_accounts


class PrivatChunks(CompletionChunks):
    """Usage comes in the finishing chunk, and no [DONE] follows: PrivatAI's sample clients would choke on it."""

    reasoning_field: ClassVar[str] = "thinking"

    def finish(self, result: ChatResult) -> list[bytes]:
        return [self.chunk_with_usage(result)]


class TokenUsage(Struct):
    tokens_used: int
    prompt_tokens: int
    completion_tokens: int
    requests: int
    last_used: str | None


class ListedModel(Model):
    """With the fields that ERNI-KI expects at the same path."""

    root: str
    parent: None = None
    permission: tuple[()] = ()


class ListedModels(Struct):
    object: str
    data: list[ListedModel]


@route("POST", "/api/v1/chat/completions", body=ChatCompletionRequest, reply=ChatCompletion, produces=(EVENT_STREAM,))
async def create_completion(request: Call) -> ASGIApp:
    """Answer a conversation. `model` is optional."""
    body, chat = translate_request(await request.read_object())
    if body.stream:
        return await stream_chat(request, chat, PrivatChunks())
    return json_reply(completion(await answer_chat(request, chat), PrivatChunks.reasoning_field))


@route("GET", "/api/v1/usage", reply=TokenUsage)
async def get_usage(request: Call) -> TokenUsage:
    """Show what this key, or this signed-in user, has used."""
    account = request.principal.account
    total = (await request.gateway.database.read(totals_of_accounts, [account]))[account, "total"]
    last_used = total.last_used.strftime("%Y-%m-%dT%H:%M:%S") if total.last_used else None
    tokens = total.input_tokens + total.output_tokens
    return TokenUsage(tokens, total.input_tokens, total.output_tokens, total.requests, last_used)


@route("GET", "/api/v1/models", reply=ListedModels)
async def list_models(request: Call) -> ListedModels:
    """List the chat models."""
    request.gateway.jobs.require_worker("chat")
    models = request.pipeline.models("chat")
    return ListedModels("list", [ListedModel(**asdict(describe(model)), root=model.name) for model in models])
