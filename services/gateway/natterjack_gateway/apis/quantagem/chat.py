"""QuantaGem's chat, whose route it shares with ERNI-KI, and its token count."""

from typing import Annotated, ClassVar, Literal

from litestar.types import ASGIApp
from msgspec import Meta, Struct, field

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
from natterjack_contracts.money import to_eur
from natterjack_gateway.apis.quantagem import API
from natterjack_gateway.apis.quantagem.conversation import (
    Conversation,
    PromptParts,
    PromptTurn,
    load_messages,
    model_name,
    protocol_of,
)
from natterjack_gateway.apis.quantagem.project_files import search_project_files
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import stream_chat
from natterjack_gateway.edge.routes import Guest, route
from natterjack_gateway.pipeline.chat import prepare_chat
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_protocols.answer import CUT_SHORT
from natterjack_protocols.fields import Probability, Temperature
from natterjack_protocols.framing import encode_json
from natterjack_protocols.rendering import Renderer

JSON_LINES = "application/jsonl"
_EFFORTS = {1: "low", 2: "medium", 3: "high", 4: "xhigh"}  # the app's budgets for models that take a level


class QuantaGemChat(Conversation, kw_only=True):
    message_parts: PromptParts
    is_search_active: bool | None = None
    thinking_budget: Annotated[int, Meta(ge=-1, le=1_000_000)] | None = None
    verbosity: Literal["low", "medium", "high"] | None = None
    temperature: Temperature | None = None
    top_p: Probability | None = None
    top_k: Annotated[int, Meta(ge=0, le=1_000_000)] | None = None
    include_usage: bool | None = None  # our own addition: true adds to the `usage` line, and false leaves it out


class TotalTokens(Struct, rename="camel"):
    total_tokens: int


class JsonLines(Renderer):
    media_type: ClassVar[str] = JSON_LINES
    keep_alive: ClassVar[bytes] = b" "  # it begins the next line, so that no reader meets a blank one

    include_usage: bool = False
    count_tokens: bool = False
    warnings: list[str] = field(default_factory=list)
    opening: list[ChatEvent] = field(default_factory=list)

    def start(self) -> list[bytes]:
        return [line for event in (*map(Notice, self.warnings), *self.opening) for line in self.event(event)]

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
        lines = [_line("warning", value=why)] if (why := CUT_SHORT.get(result.finish_reason)) else []
        prompt, answer = result.usage.input_tokens, result.usage.output_tokens
        tokens = {"input_tokens": prompt, "output_tokens": answer, "total_tokens": prompt + answer}
        if not self.include_usage:
            return [_line("usage", usage=tokens), *lines] if self.count_tokens else lines
        usage = _line(
            "usage",
            usage=tokens,
            model=self.model,
            finishReason=result.finish_reason,
            inputTokens=prompt,
            outputTokens=answer,
            estimated=result.usage.estimated,
            costEur=to_eur(result.cost),
            seconds=result.seconds,
        )
        return [*lines, usage]

    def fail(self, problem: Problem) -> list[bytes]:
        return [_line("error", value=problem.message)]


async def stream_lines(call: Call, body: QuantaGemChat) -> ASGIApp:
    """Stores nothing: the client retries a failed answer, and saves the turn by itself."""
    lines = JsonLines(include_usage=bool(body.include_usage), count_tokens=body.include_usage is not False)
    turns = [*(body.history or ()), PromptTurn("user", body.message_parts)]
    messages = await load_messages(call.pipeline, body, turns, lines.warnings)
    if not messages or messages[-1].role != "user":
        raise invalid("messageParts", "there must be some text or a file.")
    request = ChatRequest(
        model=model_name(call.pipeline, body.model),
        messages=messages,
        temperature=body.temperature,
        top_p=body.top_p,
        top_k=body.top_k or None,
        verbosity=body.verbosity,
        lenient=True,
    )
    _set_thinking(call.pipeline, request, body.thinking_budget)
    with call.while_connected():
        lines.opening = await search_project_files(call.pipeline, request)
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


def _set_thinking(pipeline: Pipeline, request: ChatRequest, budget: int | None) -> None:
    """The app's -1 is the model's own default. Only Gemini must be told so, or it keeps its thoughts to itself."""
    if budget in _EFFORTS:
        request.reasoning_effort = _EFFORTS[budget]
    elif budget != -1 or protocol_of(pipeline.model("chat", request.model)) == "gemini":
        request.thinking_budget = budget


def _line(kind: str, **fields: object) -> bytes:
    return encode_json({"type": kind, **fields}) + b"\n"
