"""QuantaGem's chat, whose route it shares with ERNI-KI, and its token count."""

from typing import Annotated, ClassVar, Literal

from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_contracts.chat import (
    COUNT_TOKENS,
    ChatEvent,
    ChatRequest,
    ChatResult,
    Grounding,
    Notice,
    Reasoning,
    Refusal,
    Text,
)
from natterjack_contracts.errors import Problem, invalid
from natterjack_contracts.messages import Message, TextPart, text_message
from natterjack_contracts.money import to_eur
from natterjack_gateway.apis.quantagem import API
from natterjack_gateway.apis.quantagem.conversation import (
    Conversation,
    PromptParts,
    PromptTurn,
    load_messages,
    model_name,
)
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import stream_chat
from natterjack_gateway.edge.routes import Guest, route
from natterjack_gateway.pipeline.chat import prepare_chat
from natterjack_protocols.fields import Probability, Temperature
from natterjack_protocols.framing import encode_json
from natterjack_protocols.rendering import Renderer

JSON_LINES = "application/jsonl"
_VERBOSITY = {"low": "Keep your answers brief.", "high": "Give thorough, detailed answers."}
_CUT_SHORT = {
    "length": "The answer stopped at its token limit.",
    "content_filter": "The provider's content filter stopped the answer.",
}


class QuantaGemChat(Conversation, kw_only=True):
    message_parts: PromptParts
    is_search_active: bool | None = None
    thinking_budget: Annotated[int, Meta(ge=-1, le=1_000_000)] | None = None
    verbosity: Literal["low", "medium", "high"] | None = None
    temperature: Temperature | None = None
    top_p: Probability | None = None
    top_k: Annotated[int, Meta(ge=0, le=1_000_000)] | None = None
    include_usage: bool | None = None  # our own addition: a last line of type `usage`


class TotalTokens(Struct, rename="camel"):
    total_tokens: int


class JsonLines(Renderer):
    media_type: ClassVar[str] = JSON_LINES
    keep_alive: ClassVar[bytes] = b" "  # it begins the next line, so that no reader meets a blank one

    include_usage: bool = False

    def event(self, event: ChatEvent) -> list[bytes]:
        match event:
            case Text() | Refusal():
                return [_line("text", value=event.text)]
            case Reasoning():
                return [_line("thought", value=event.text)]
            case Notice():
                return [_line("warning", value=event.text)]
            case Grounding():
                return [_line("grounding", sources=[{"title": s.title, "uri": s.url} for s in event.sources])]
        return []

    def finish(self, result: ChatResult) -> list[bytes]:
        """QuantaGem's format has no last event, so only a warning can tell that the answer is not whole."""
        lines = [_line("warning", value=why)] if (why := _CUT_SHORT.get(result.finish_reason)) else []
        if not self.include_usage:
            return lines
        usage = _line(
            "usage",
            model=self.model,
            finishReason=result.finish_reason,
            inputTokens=result.usage.input_tokens,
            outputTokens=result.usage.output_tokens,
            estimated=result.usage.estimated,
            costEur=to_eur(result.cost),
            seconds=result.seconds,
        )
        return [*lines, usage]

    def fail(self, problem: Problem) -> list[bytes]:
        return [_line("error", value=problem.message)]


async def stream_lines(call: Call, body: QuantaGemChat) -> ASGIApp:
    """Stores nothing: the client retries a failed answer, and saves the turn by itself."""
    messages = await load_messages(call.pipeline, body, [*(body.history or ()), PromptTurn("user", body.message_parts)])
    if not messages or messages[-1].role != "user":
        raise invalid("messageParts", "there must be some text or a file.")
    if body.verbosity in _VERBOSITY:
        _add_instruction(messages, _VERBOSITY[body.verbosity])
    request = ChatRequest(
        model=model_name(call.pipeline, body.model),
        messages=messages,
        temperature=body.temperature,
        top_p=body.top_p,
        top_k=body.top_k or None,
        thinking_budget=None if body.thinking_budget == -1 else body.thinking_budget,  # -1 is the client's "not set"
        lenient=True,
    )
    lines = JsonLines(include_usage=bool(body.include_usage))
    return await stream_chat(call, request, lines, search=bool(body.is_search_active))


CHAT = Guest("/api/chat", "messageParts", API, QuantaGemChat, (JSON_LINES,), stream_lines)


@route("POST", "/api/count-tokens", body=Conversation, reply=TotalTokens)
async def count_history_tokens(request: Call) -> TotalTokens:
    """Estimate the tokens of `history` and of the system prompt that applies."""
    body, pipeline = await request.read_json(Conversation), request.pipeline
    if body.history is None:
        raise invalid("history", "it is required.")
    with request.while_connected():
        if not (messages := await load_messages(pipeline, body, body.history)):
            return TotalTokens(0)
        chat = await prepare_chat(pipeline, ChatRequest(model_name(pipeline, body.model), messages, lenient=True))
        return TotalTokens((await pipeline.run(COUNT_TOKENS, chat.request)).tokens)


def _add_instruction(messages: list[Message], instruction: str) -> None:
    if messages[0].role == "system" and isinstance(prompt := messages[0].parts[0], TextPart):
        prompt.text += f"\n\n{instruction}"
    else:
        messages.insert(0, text_message("system", instruction))


def _line(kind: str, **fields: object) -> bytes:
    return encode_json({"type": kind, **fields}) + b"\n"
