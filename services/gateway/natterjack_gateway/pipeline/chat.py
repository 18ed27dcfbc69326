"""The one chat pipeline: choose the model, ready the attachments and sources, price the request, start it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import msgspec

from natterjack_bus import JournalRun, Run
from natterjack_bus.client import new_job_id
from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import COMPLETE, ChatEvent, ChatRequest, ChatResult
from natterjack_contracts.errors import invalid
from natterjack_contracts.messages import FilePart, ImagePart, Part, ToolResultPart
from natterjack_gateway.pipeline.attachments import prepare_attachments
from natterjack_gateway.pipeline.grounding import ground, search_query
from natterjack_gateway.pipeline.jobs import FREE, Pipeline
from natterjack_gateway.pipeline.own_models import chat_model
from natterjack_protocols.answer import Answer
from natterjack_store.holds import Quote

ChatRun: TypeAlias = Run[ChatEvent, ChatResult]

# What a reservation allows for the tokens that a provider adds, and for those of a picture.
TEMPLATE_TOKENS = 32
TOOL_PROMPT_TOKENS = 600
IMAGE_TOKENS = 6000
PAGE_TOKENS = 3000


@dataclass(slots=True)
class PreparedChat:
    pipeline: Pipeline
    request: ChatRequest
    model: ModelInfo
    model_name: str  # as the client wrote it
    preface: list[ChatEvent]  # warnings and sources, which come before the worker's events
    job_id: str
    created: int

    async def start(self) -> ChatRun:
        return await self.pipeline.start(
            COMPLETE, self.request, self._quote(), live=self.request.stream, job_id=self.job_id, on_granted=self._cap
        )

    async def start_resumable(self, note: bytes) -> JournalRun[ChatEvent, ChatResult]:
        self.request.stream = True
        return await self.pipeline.start_resumable(
            COMPLETE, self.request, self._quote(), note, job_id=self.job_id, on_granted=self._cap
        )

    async def answer(self) -> Answer:
        with await self.start() as run:
            return await Answer(self.job_id, self.model_name, self.created).collect(run, self.preface)

    def _quote(self) -> Quote:
        if not self.pipeline.principal.allowances:
            return FREE
        request, prices = self.request, self.pipeline.prices(self.model)
        most_input = most_input_tokens(request)
        most_input = min(most_input, self.model.largest_context or most_input)
        default = self.model.max_output_tokens or self.pipeline.gateway.settings.limits.budget_max_tokens
        return Quote(
            fixed=-(-most_input * prices.dearest_input // 1_000_000),
            output_price=prices.output,
            max_tokens=request.max_tokens or default,
            may_shorten=request.max_tokens is None,
            tokens=most_input // 4 + (request.max_tokens or 0),
        )

    def _cap(self, max_tokens: int) -> None:
        if self.pipeline.has_budget and self.pipeline.prices(self.model).output:
            self.request.max_tokens = max_tokens


async def prepare_chat(pipeline: Pipeline, request: ChatRequest, *, search: bool = False) -> PreparedChat:
    if not request.messages:
        raise invalid("messages", "there must be at least one.")
    model = await chat_model(pipeline, request.model, request.credential)
    name, request.model = request.model or model.name, model.name
    if request.extra and pipeline.has_budget:
        _refuse_unpriced_options(request)
    query = search_query(request) if search else None
    preface = await prepare_attachments(pipeline, request, model)
    if query is not None:
        preface += await ground(pipeline, request, model, query)
    return PreparedChat(pipeline, request, model, name, preface, new_job_id(), int(time.time()))


def most_input_tokens(request: ChatRequest) -> int:
    """No tokenizer makes more than one token of a byte, so this needs none."""
    encode = msgspec.json.encode
    tokens = TEMPLATE_TOKENS + sum(8 + _most_tokens(message.parts) for message in request.messages)
    tokens += sum(len(encode([m.name, m.extra])) for m in request.messages if m.name or m.extra)
    if request.tools or request.output_format:
        tokens += TOOL_PROMPT_TOKENS + len(encode([request.tools, request.output_format]))
    return tokens + (len(encode(request.extra)) if request.extra else 0)


def _most_tokens(parts: Sequence[Part]) -> int:
    tokens = 0
    for part in parts:
        if isinstance(part, ImagePart) or (isinstance(part, FilePart) and part.media_type.startswith("image/")):
            tokens += IMAGE_TOKENS
        elif isinstance(part, FilePart):
            tokens += len(part.data) + PAGE_TOKENS
        elif isinstance(part, ToolResultPart):
            tokens += len(part.call_id) + _most_tokens(part.parts)
        else:
            tokens += len(msgspec.msgpack.encode(msgspec.structs.astuple(part)))
    return tokens


def _refuse_unpriced_options(request: ChatRequest) -> None:
    # Passed through, these would make a provider write more than was reserved.
    for name in ("best_of", "max_new_tokens", "max_output_tokens", "n_predict", "num_predict"):
        if name in (request.extra or ()):
            raise invalid(name, "it can't be used under a budget. Use max_tokens.")
