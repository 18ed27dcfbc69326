"""POST /api/chat, which ERNI-KI and QuantaGem both define. The body says whose it is."""

from typing import Annotated, ClassVar

from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatRequest, ChatResult
from natterjack_contracts.errors import Code, Failure, Problem, invalid
from natterjack_contracts.messages import text_message
from natterjack_gateway.apis import erni, quantagem
from natterjack_gateway.apis.erni.limits import limit_rate, limit_stranger
from natterjack_gateway.apis.openai.chat_reply import DONE, ChatCompletion, completion
from natterjack_gateway.apis.openai.chat_request import Probability, Temperature, TokenLimit
from natterjack_gateway.apis.privatai.routes import PrivatChunks
from natterjack_gateway.apis.quantagem.chat import JSON_LINES, QuantaGemChat, stream_lines
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import answer_chat, stream_chat
from natterjack_gateway.edge.decoding import convert
from natterjack_gateway.edge.guard import BEFORE_REFUSAL
from natterjack_gateway.edge.replies import json_reply, sse
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.sign_in import SMALL_BODY
from natterjack_gateway.edge.streaming import EVENT_STREAM

DEFAULT_TEMPERATURE, DEFAULT_TOP_P, DEFAULT_MAX_TOKENS = 0.7, 0.9, 2000


class ErniChat(Struct):
    message: Annotated[str, Meta(min_length=1)]
    model: Annotated[str, Meta(min_length=1)]
    temperature: Temperature | None = None
    top_p: Probability | None = None
    max_tokens: TokenLimit | None = None
    stream: bool | None = None


class ErniChunks(PrivatChunks):
    """OpenAI's chunks, with usage in the finishing one."""

    reasoning_field: ClassVar[str] = "reasoning_content"

    def finish(self, result: ChatResult) -> list[bytes]:
        return [*super().finish(result), DONE]

    def fail(self, problem: Problem) -> list[bytes]:
        return [sse(erni.error_body(problem))]


@route("POST", "/api/chat", body=(ErniChat, QuantaGemChat), reply=ChatCompletion, produces=(EVENT_STREAM, JSON_LINES))
async def answer_message(request: Call) -> ASGIApp:
    """Answer `message` as ERNI-KI does, or `messageParts` as QuantaGem does."""
    given = await request.read_object()
    if "messageParts" in given:
        request.use_errors(quantagem.error_body)
        return await stream_lines(request, convert(given, QuantaGemChat))
    await limit_rate(request)
    if "message" not in given:
        raise invalid("message", "it is required. QuantaGem's requests have messageParts instead.")
    body = convert(given, ErniChat)
    chat = _translate(request, body)
    if body.stream:
        return await stream_chat(request, chat, ErniChunks())
    answer = await answer_chat(request, chat)
    return json_reply(completion(answer) | {"id": f"chat-{answer.job_id}", "object": "text_completion"})


async def _choose_refusal(request: Call) -> None:
    """A stranger's body is read only this far. One that is longer has a history, so it is QuantaGem's."""
    try:
        is_quantagems = b'"messageParts"' in await request.read(SMALL_BODY)
    except Failure:
        is_quantagems = True
    if is_quantagems:
        request.use_errors(quantagem.error_body)
    else:
        await limit_stranger(request)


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
