"""The chat worker's jobs and the one event stream that every chat API renders."""

from typing import Any, Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.hosted import Finding, Hosted
from natterjack_contracts.jobs import Operation
from natterjack_contracts.messages import Message, OutputFormat, Tool, ToolChoice
from natterjack_contracts.money import Nanos
from natterjack_contracts.original import Original
from natterjack_contracts.usage import Usage


class Credential(Struct, omit_defaults=True):
    """A user's own account with a provider. Only that provider's routes are tried."""

    provider: str
    api_key: str | None = None
    cookie: str | None = None


class ChatRequest(Struct, omit_defaults=True):
    model: str  # empty asks the gateway for the default
    messages: list[Message]
    stream: bool = False
    max_tokens: int | None = None
    temperature: float | None = None
    top_p: float | None = None
    top_k: int | None = None
    stop: list[str] | None = None
    seed: int | None = None
    tools: list[Tool] | None = None
    tool_choice: ToolChoice | None = None
    parallel_tool_calls: bool | None = None
    output_format: OutputFormat | None = None
    reasoning_effort: str | None = None
    thinking_budget: int | None = None  # 0 turns thinking off; -1 lets the model choose
    # Parameters that we don't know, in the dialect of the client's API. They reach a provider of that dialect.
    extra: dict[str, Any] | None = None
    dialect: str = "openai"
    # Drop a sampling or thinking option that the route lacks, with a Notice, where the default is a 400.
    lenient: bool = False
    credential: Credential | None = None
    route: str | None = None  # only this route may answer
    answered: str | None = None  # the start of the answer, which a lost worker already sent
    verbosity: str | None = None  # low, medium or high, for the models that have such an option
    capped: bool = False  # a budget set `max_tokens`
    provider: str | None = None  # only this provider's routes may answer
    choices: int = 1  # answers that are asked for at once
    truncate: bool = False  # the oldest turns may be left out when the context overflows
    original: Original | None = None
    hosted: Hosted | None = None
    is_outline: bool = False  # `messages` and `tools` are cut short, and must be read from `original` when needed
    shows_pictures: bool = False  # the client's API has a place for a picture in an answer


class Event(Struct, tag=True, array_like=True, gc=False):
    pass


class Routed(Event):
    """Comes just before the first output, once no other route will be tried."""

    route: str
    prefill: bool = False
    input_tokens: int = 0  # when the provider says so at the start


class Text(Event):
    text: str


class Refusal(Event):
    text: str


class Reasoning(Event):
    text: str


class ReasoningEnd(Event):
    """Closes a block of reasoning, which may be empty, with what the provider wants back on the next turn."""

    signature: str | None = None
    redacted: str | None = None


class ToolCall(Event):
    index: int  # counts tool calls only, from 0
    id: str
    name: str


class ToolArguments(Event):
    index: int
    text: str


class ToolSignature(Event):
    index: int
    signature: str


class Extra(Event):
    """OpenAI fields with no event of their own: `logprobs` of a choice, `annotations` or `images` of a message."""

    level: Literal["reply", "choice", "message"]
    fields: dict[str, Any]


class Notice(Event):
    """A warning: the answer goes on, but the user should know."""

    text: str


class Source(Struct):
    title: str
    url: str


class Grounding(Event):
    sources: list[Source]


class Relayed(Event):
    """A provider's event, for a client of the same protocol. It stands in for the other kinds of output."""

    name: str
    data: bytes  # JSON; deltas that came together are one line each
    text: str | None = None  # what it adds to the answer's text; None when no other worker could go on from here


class Searching(Event):
    """Natterjack has begun a search that the model asked for. The next `Searched` ends it."""

    is_web: bool  # else it is of files
    query: str


class Searched(Event):
    findings: list[Finding]
    error: str | None = None


class Cited(Event):
    """The text so far ends in a mark of `length` characters, such as [1], that stands for these."""

    findings: list[Finding]
    length: int


ChatEvent: TypeAlias = (
    Routed
    | Text
    | Refusal
    | Reasoning
    | ReasoningEnd
    | ToolCall
    | ToolArguments
    | ToolSignature
    | Extra
    | Notice
    | Grounding
    | Relayed
    | Searching
    | Searched
    | Cited
)
FinishReason: TypeAlias = Literal["stop", "length", "tool_calls", "content_filter"]


class ChatResult(Struct, omit_defaults=True):
    finish_reason: FinishReason
    usage: Usage
    cost: Nanos = 0
    stop_sequence: str | None = None
    seconds: float = 0  # from the request to the last token
    closing: bytes | None = None  # for a relayed answer: the JSON of its last event, or of all of it when not streamed
    given_ids: tuple[str, ...] = ()  # of what the provider has stored for this user, such as a container
    route: str = ""
    web_searches: int = 0  # that Natterjack ran


class ChatProgress:
    """An answer can be finished elsewhere when it is plain text so far and its route takes a prefill."""

    def __init__(self) -> None:
        self._routed: Routed | None = None
        self._texts: list[str] = []
        self._has_output = False
        self._is_more_than_text = False

    def note(self, event: ChatEvent) -> None:
        if type(event) is Text:
            self._has_output = True
            if self._routed is not None and self._routed.prefill:
                self._texts.append(event.text)
        elif type(event) is Relayed:
            self._has_output = True
            self._is_more_than_text |= event.text is None
            if event.text:
                self._texts.append(event.text)
        elif isinstance(event, Routed):
            self._routed = event
        elif not isinstance(event, Notice | Extra):
            self._has_output = True
            self._is_more_than_text |= isinstance(event, ToolCall)

    def remainder(self, request: ChatRequest) -> ChatRequest | None:
        if not self._has_output:
            # The client may already know the route from a header.
            return replace(request, route=self._routed.route) if self._routed else request
        if self._routed is None or not self._texts or self._is_more_than_text or request.hosted:
            return None
        return replace(request, route=self._routed.route, answered="".join(self._texts))


class TokenCount(Struct):
    tokens: int
    estimated: bool = True
    reply: dict[str, Any] | None = None  # of a provider that counted them


class OwnModelsRequest(Struct, omit_defaults=True):
    credential: Credential
    name: str = ""  # only this model, with or without its provider's name before it


class EmbeddingRequest(Struct, omit_defaults=True):
    model: str
    inputs: list[str | list[int]]
    dimensions: int | None = None
    extra: dict[str, Any] | None = None
    background: bool = False  # nobody waits for it, so a local model may take only the CPU that is spare


class Embeddings(Struct):
    vectors: list[bytes]  # little-endian float32
    usage: Usage
    route: str


COMPLETE: Operation[ChatRequest, ChatEvent, ChatResult] = Operation(
    "chat",
    "complete",
    request=ChatRequest,
    event=ChatEvent,
    result=ChatResult,
    deadline_seconds=1800,
    progress=ChatProgress,
)
COUNT_TOKENS: Operation[ChatRequest, None, TokenCount] = Operation(
    "chat", "count_tokens", request=ChatRequest, result=TokenCount, deadline_seconds=60, metered=False
)
EMBED: Operation[EmbeddingRequest, None, Embeddings] = Operation(
    "chat", "embed", request=EmbeddingRequest, result=Embeddings, deadline_seconds=300
)
LIST_OWN_MODELS: Operation[OwnModelsRequest, None, list[ModelInfo]] = Operation(
    "chat", "list_own_models", request=OwnModelsRequest, result=list[ModelInfo], deadline_seconds=60, metered=False
)
