"""The one chat pipeline: choose the model, ready the attachments and sources, price the request, start it."""

import time
from dataclasses import dataclass
from typing import TypeAlias

from natterjack_bus import JournalRun, Run
from natterjack_bus.client import new_job_id
from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import COMPLETE, ChatEvent, ChatRequest, ChatResult, Notice
from natterjack_contracts.errors import Failure, invalid
from natterjack_gateway.pipeline.admission import Recount
from natterjack_gateway.pipeline.attachments import prepare_attachments
from natterjack_gateway.pipeline.costly_defaults import with_costly_defaults
from natterjack_gateway.pipeline.forwarding import noting_replacements
from natterjack_gateway.pipeline.grounding import ground, search_query
from natterjack_gateway.pipeline.jobs import FREE, Pipeline
from natterjack_gateway.pipeline.named_models import with_named
from natterjack_gateway.pipeline.own_models import chat_model
from natterjack_gateway.pipeline.provider_ids import claim_own_ids
from natterjack_gateway.pipeline.quotes import ChatQuoter
from natterjack_protocols.answer import Answer
from natterjack_protocols.costly import costly_in
from natterjack_protocols.outlines import filled_in, outline_of
from natterjack_store.spending.holds import Quote

ChatRun: TypeAlias = Run[ChatEvent, ChatResult]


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
        quote, recount = await self._quote()
        self._pack()
        live = self.request.stream
        run = await self.pipeline.start(
            COMPLETE, self.request, quote, live=live, job_id=self.job_id, on_granted=self._cap, recount=recount
        )
        # The worker says so when an answer is cut, but by then a stream's headers have left.
        usual = min(quote.max_tokens, self.pipeline.gateway.settings.limits.budget_max_tokens)
        if live and self.request.capped and (most := self.request.max_tokens or 0) < usual:
            self.preface.append(Notice(f"What is left of the budget pays for at most {most} tokens of this answer."))
        return run

    async def start_resumable(self, note: bytes) -> JournalRun[ChatEvent, ChatResult]:
        self.request.stream = True
        quote, recount = await self._quote()
        self._pack()
        return await self.pipeline.start_resumable(
            COMPLETE, self.request, quote, note, job_id=self.job_id, on_granted=self._cap, recount=recount
        )

    async def answer(self) -> Answer:
        with await self.start() as run:
            return await Answer(self.job_id, self.model_name, self.created).collect(run, self.preface)

    async def _quote(self) -> tuple[Quote, Recount | None]:
        principal = self.pipeline.principal
        if not principal.allowances and principal.models is None:
            return FREE, None
        costly = with_costly_defaults(costly_in(self.request), self.model)
        model = with_named(self.pipeline, self.model, costly.models)
        return await ChatQuoter(self.pipeline, self.request, model, costly).first()

    def _pack(self) -> None:
        """An older worker reads only `messages`, so it gets them whole, and nothing that they lack."""
        if COMPLETE.worker not in self.pipeline.gateway.jobs.fleet.outdated:
            self.request = outline_of(self.request)
        elif self.request.original and self.request.original.obstacle:
            raise Failure.of(self.request.original.obstacle)
        else:
            self.request = filled_in(self.request)

    def _cap(self, max_tokens: int) -> None:
        if self.request.max_tokens is not None or not self.pipeline.has_budget:
            return
        prices = self.pipeline.prices(self.model)
        if prices.output or (self.request.hosted and prices.input):  # a later round reads what was written
            self.request.max_tokens, self.request.capped = max_tokens, True


async def prepare_chat(pipeline: Pipeline, request: ChatRequest, *, search: bool = False) -> PreparedChat:
    if not request.messages:
        raise invalid("messages", "there must be at least one.")
    model = await chat_model(pipeline, request.model, request.credential)
    name, request.model = request.model or model.name, model.name
    if request.extra and pipeline.has_budget:
        _refuse_unpriced_options(request)
    query = search_query(request) if search else None
    await claim_own_ids(pipeline, request, model)
    with noting_replacements(request):
        preface = await prepare_attachments(pipeline, request, model)
    if query is not None:
        preface += await ground(pipeline, request, model, query)
    return PreparedChat(pipeline, request, model, name, preface, new_job_id(), int(time.time()))


def _refuse_unpriced_options(request: ChatRequest) -> None:
    # Passed through, these would make a provider write more than was reserved.
    for name in ("best_of", "max_new_tokens", "max_output_tokens", "n_predict", "num_predict", "n_cmpl"):
        if name in (request.extra or ()):
            raise invalid(name, "it can't be used under a budget. Use max_tokens or n.")
