"""POST /api/chat, which ERNI-KI and QuantaGem both define. The body says whose it is."""

from typing import Annotated

from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatRequest, ChatResult
from natterjack_contracts.errors import Code, Failure, Problem, invalid
from natterjack_contracts.messages import text_message
from natterjack_gateway.apis import erni
from natterjack_gateway.apis.erni.limits import limit_rate, limit_stranger
from natterjack_gateway.edge.auth.guard import BEFORE_REFUSAL
from natterjack_gateway.edge.auth.sign_in import SMALL_BODY
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, stream_chat
from natterjack_gateway.edge.replies import json_reply
from natterjack_gateway.edge.routes import Guest, route
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_protocols.fields import Probability, Temperature, TokenLimit, convert
from natterjack_protocols.framing import sse
from natterjack_protocols.openai.chat.shapes import DONE, ChatCompletion
from natterjack_protocols.openai.chat.write_reply import CompletionChunks, completion

DEFAULT_TEMPERATURE, DEFAULT_TOP_P, DEFAULT_MAX_TOKENS = 0.7, 0.9, 2000


class ErniChat(Struct):
    message: Annotated[str, Meta(min_length=1)]
    model: Annotated[str, Meta(min_length=1)]
    temperature: Temperature | None = None
    top_p: Probability | None = None
    max_tokens: TokenLimit | None = None
    stream: bool | None = None


class ErniChunks(CompletionChunks):
    """OpenAI's chunks, with usage in the finishing one."""

    def finish(self, result: ChatResult) -> list[bytes]:
        return [self.chunk_with_usage(result), DONE]

    def fail(self, problem: Problem) -> list[bytes]:
        return [sse(erni.error_body(problem))]


@route("POST", "/api/chat", body=ErniChat, reply=ChatCompletion, produces=(EVENT_STREAM,))
async def answer_message(request: Call) -> ASGIApp:
    """Answer `message` as ERNI-KI does, or `messageParts` as QuantaGem does."""
    given = await request.read_object()
    for guest in _guests(request):
        if guest.field in given:
            request.use_errors(guest.api.errors)
            return await guest.answer(request, convert(given, guest.body))
    await limit_rate(request)
    if "message" not in given:
        raise invalid("message", "it is required. QuantaGem's requests have messageParts instead.")
    body = convert(given, ErniChat)
    chat = _translate(request, body)
    try:
        if body.stream:
            return await stream_chat(request, chat, ErniChunks())
        answer = await answer_chat(request, chat)
    except Failure as failure:
        if failure.problem.status in (502, 504):  # ERNI-KI has one status for a model that does not answer
            failure.problem.status = 503
        raise
    return json_reply(completion(answer) | {"id": f"chat-{answer.job_id}", "object": "text_completion"})


async def _choose_refusal(request: Call) -> None:
    """A stranger's body is read only this far. One that is longer has a history, so it is a guest's."""
    try:
        body = await request.read(SMALL_BODY)
    except Failure:
        body = None
    for guest in _guests(request):
        if body is None or f'"{guest.field}"'.encode() in body:
            request.use_errors(guest.api.errors)
            return
    await limit_stranger(request)


def _guests(request: Call) -> tuple[Guest, ...]:
    guests: tuple[Guest, ...] = request.route_handler.opt["spec"].guests
    return guests


answer_message.opt[BEFORE_REFUSAL] = _choose_refusal


def _translate(request: Call, body: ErniChat) -> ChatRequest:
    try:
        model = request.pipeline.model("chat", body.model)
    except Failure as failure:
        if failure.problem.code != Code.MODEL_NOT_FOUND:
            raise
        raise Failure(Code.INVALID_REQUEST, failure.problem.message, param="model") from None  # this route has no 404
    return ChatRequest(
        model=body.model,
        messages=[text_message("user", body.message)],
        temperature=DEFAULT_TEMPERATURE if body.temperature is None else body.temperature,
        top_p=DEFAULT_TOP_P if body.top_p is None else body.top_p,
        max_tokens=body.max_tokens or min(DEFAULT_MAX_TOKENS, model.max_output_tokens or DEFAULT_MAX_TOKENS),
        lenient=True,
    )
