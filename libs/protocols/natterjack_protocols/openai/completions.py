"""OpenAI's older /completions, which continues a text. A provider that lacks it is asked the prompt as a chat."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from natterjack_contracts.chat import ChatEvent, ChatRequest, ChatResult, Relayed, Text
from natterjack_contracts.errors import Problem, invalid
from natterjack_contracts.messages import text_message
from natterjack_contracts.original import COMPLETIONS
from natterjack_protocols.answer import Answer
from natterjack_protocols.draft import Draft
from natterjack_protocols.fields import Int64, Probability, Temperature, TokenLimit, convert, unknown_fields
from natterjack_protocols.forwarding import Entry, changed_body
from natterjack_protocols.framing import encode_json, sse
from natterjack_protocols.gaps import Gaps
from natterjack_protocols.openai.chat.read_reply import CompletionReader
from natterjack_protocols.openai.chat.read_request import StreamOptions
from natterjack_protocols.openai.chat.shapes import DONE
from natterjack_protocols.openai.chat.write_reply import usage_of
from natterjack_protocols.openai.errors import error_body
from natterjack_protocols.reading import ErrorInReply, ReplyReader
from natterjack_protocols.relay import decode_entry
from natterjack_protocols.rendering import Renderer

MAX_CHOICES = 128
AS_CHAT = "This model's provider has no text completions, so the prompt was sent as a chat message."
_OURS = ("id", "object", "created", "model")

Count = Annotated[int, Meta(ge=1, le=MAX_CHOICES)]


# It shares no base with ChatCompletionRequest, because a base would reorder that released class's arguments.
class TextCompletionRequest(Struct):
    model: Annotated[str, Meta(min_length=1)]
    prompt: str | Annotated[list[str | int | list[int]], Meta(min_length=1)]
    suffix: str | None = None
    stream: bool | None = None
    stream_options: StreamOptions | None = None
    max_tokens: TokenLimit | None = None
    max_completion_tokens: TokenLimit | None = None
    temperature: Temperature | None = None
    top_p: Probability | None = None
    top_k: Int64 | None = None
    stop: str | list[str] | None = None
    seed: Int64 | None = None
    n: Count | None = None
    best_of: Count | None = None
    echo: bool | None = None
    logprobs: int | None = None


class TextCompletion(Struct):
    """For the schema. The reply itself may carry more of a provider's fields."""

    id: str
    object: str
    created: int
    model: str
    choices: list[dict[str, Any]]
    usage: dict[str, Any]


def read_request(given: Entry) -> tuple[TextCompletionRequest, ChatRequest]:
    body, gaps = convert(given, TextCompletionRequest), Gaps()
    is_one = isinstance(body.prompt, str) or all(isinstance(item, int) for item in body.prompt)
    prompts: list[Any] = [body.prompt] if is_one else list(body.prompt)
    choices = len(prompts) * max(body.n or 1, body.best_of or 1)
    if choices > MAX_CHOICES:
        raise invalid("prompt", f"a request may ask for {MAX_CHOICES} completions in all.")
    tokens = [prompt for prompt in prompts if not isinstance(prompt, str)]
    beyond_chat = {
        "prompt": tokens or len(prompts) > 1,
        "suffix": body.suffix,
        "n": (body.n or 1) > 1,
        "best_of": (body.best_of or 1) > 1,
        "echo": body.echo,
        "logprobs": body.logprobs is not None,
    }
    for name, value in beyond_chat.items():
        if value:
            gaps.block(invalid(name, "this model's provider takes only one text, and answers it once."), value)
    request = ChatRequest(
        body.model,
        [text_message("user", "\n".join(prompt for prompt in prompts if isinstance(prompt, str)))],
        max_tokens=body.max_completion_tokens or body.max_tokens,
        temperature=body.temperature,
        top_p=body.top_p,
        top_k=body.top_k,
        stop=[body.stop] if isinstance(body.stop, str) else body.stop,
        seed=body.seed,
        extra={name: value for name, value in (unknown_fields(given, body) or {}).items() if value != {}} or None,
        choices=choices,
        original=gaps.original(COMPLETIONS, given),
    )
    assert request.original
    request.original.left_out.append(AS_CHAT)
    return body, request


def forward_body(request: ChatRequest, model: str) -> Entry:
    assert request.original
    body = changed_body(request.original, {}, msgspec.to_builtins) | {"model": model, "stream": request.stream}
    options = body.pop("stream_options", None) or {}
    body.pop("max_completion_tokens", None)
    if request.stream:
        body["stream_options"] = options | {"include_usage": True}
    if request.max_tokens:
        body["max_tokens"] = request.max_tokens
    return body


class TextRelay(ReplyReader):
    """Passes the provider's reply on. Its usage, errors and endings are those of a chat completion."""

    def __init__(self, answer: Draft, request: Entry) -> None:
        super().__init__(answer)
        shown = request.get("n") or 1
        answer.choices = answer.choices // max(request.get("best_of") or 1, shown) * shown  # those that must end
        self._reader = CompletionReader(answer)

    def read_event(self, data: bytes) -> None:
        if not self.answer.live:
            raise ErrorInReply.saying("it sent a stream where a whole answer was asked for")
        self._reader.read_event(data)
        if data != b"[DONE]" and not self.over:
            self._pass(data)
        self.whole, self.over = self._reader.whole, self._reader.over

    def read_whole(self, body: bytes) -> None:
        self._reader.read_whole(body)
        self.whole = self._pass(body)

    def _pass(self, data: bytes) -> bool:
        answer, reply = self.answer, decode_entry(data)
        answer.pending = [event for event in answer.pending if type(event) is Relayed]
        choices = convert(reply.get("choices") or [], list[Entry])
        answer.output += [text for choice in choices if isinstance(text := choice.get("text"), str) and text]
        answer.closing = data
        if answer.live and choices:
            chunk = {name: value for name, value in reply.items() if name not in (*_OURS, "usage")}
            answer.pending.append(Relayed("", encode_json(chunk)))
        return bool(choices)


def text_completion(answer: Answer) -> Entry:
    result = answer.result
    reply: Entry = decode_entry(result.closing) if result.closing else {"choices": [_choice(answer.text, result)]}
    usage: Any = reply.get("usage")
    return reply | _named(answer) | {"usage": usage_of(result, usage)}


class TextChunks(Renderer):
    include_usage: bool = False

    def event(self, event: ChatEvent) -> list[bytes]:
        if type(event) is Relayed:
            return [sse(decode_entry(event.data) | _named(self))]
        return [sse(_named(self) | {"choices": [_choice(event.text)]})] if type(event) is Text else []

    def finish(self, result: ChatResult) -> list[bytes]:
        chunks: list[Entry] = [] if result.closing else [{"choices": [_choice("", result)]}]
        if self.include_usage:
            reported = decode_entry(result.closing).get("usage") if result.closing else None
            chunks.append({"choices": [], "usage": usage_of(result, reported)})
        return [*(sse(_named(self) | chunk) for chunk in chunks), DONE]

    def fail(self, problem: Problem) -> list[bytes]:
        return [sse(error_body(problem))]


def _named(job: Answer | Renderer) -> Entry:
    return {"id": f"cmpl-{job.job_id}", "object": "text_completion", "created": job.created, "model": job.model}


def _choice(text: str, result: ChatResult | None = None) -> Entry:
    return {"index": 0, "text": text, "logprobs": None, "finish_reason": result and result.finish_reason}
