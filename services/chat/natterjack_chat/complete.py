"""The chat job: find a route that answers, stream the answer, and meter it however it ends."""

import asyncio
import time

from msgspec.structs import replace

from natterjack_bus import Job
from natterjack_chat.answer import Answer
from natterjack_chat.catalog import Catalog, Model, Route
from natterjack_chat.metering import meter, meter_failure, note_if_cut
from natterjack_chat.own_accounts import blaming_the_account, find_model
from natterjack_chat.route_options import with_route_options
from natterjack_chat.routes.affinity import conversation_key
from natterjack_chat.routes.negotiation import Negotiation
from natterjack_chat.routes.routing import Router
from natterjack_chat.routes.verbosity import with_verbosity_in_words
from natterjack_chat.tokens import count_text
from natterjack_contracts.chat import ChatEvent, ChatRequest, ChatResult, Routed
from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.messages import TextPart, text_message
from natterjack_contracts.original import RESPONSES
from natterjack_protocols.outlines import filled_in
from natterjack_protocols.pins import Account, last_pin
from natterjack_runtime.tracing import span


async def complete(catalog: Catalog, router: Router, job: Job[ChatEvent], request: ChatRequest) -> ChatResult:
    model = await find_model(catalog, request)
    chat = Chat(job, request, model, await count_text(request.answered) if request.answered else 0)
    routes, own = _routes_for(request, model), request.credential
    with blaming_the_account(own):
        return await router.run(
            routes,
            chat.attempt,
            has_sent=chat.has_sent,
            own_account=own is not None,
            first=_knows_best(request, routes),
            conversation=conversation_key(request) if any(route.sticky for route in routes) else None,
        )


def _routes_for(request: ChatRequest, model: Model) -> list[Route]:
    routes = model.routes
    if request.route and not (routes := [route for route in routes if route.name == request.route]):
        raise Failure(Code.UNAVAILABLE, f"The route '{request.route[:200]}' does not serve this model.")
    provider = request.credential.provider if request.credential else request.provider
    if provider and not (routes := [route for route in routes if route.provider.name == provider]):
        raise invalid("model", f"provider '{provider}' does not serve it.")
    return routes


def _knows_best(request: ChatRequest, routes: list[Route]) -> Route | None:
    """The route whose provider has this conversation stored, or can open its reasoning."""
    if len(routes) == 1 or not (original := request.original):
        return None
    if original.continuation:
        return next((route for route in routes if route.name == original.continuation.route), None)
    tag = last_pin(original.read_part())
    return next((route for route in routes if Account.of(route.provider.name).tag == tag), None) if tag else None


class Chat:
    """One job's attempts."""

    def __init__(self, job: Job[ChatEvent], request: ChatRequest, model: Model, already: int) -> None:
        self._job = job
        self._request = self._asked = request  # the second has the options of the route that is being tried
        self._model = model
        self._already = already
        self._began = time.monotonic()
        self._answer: Answer | None = None

    def has_sent(self) -> bool:
        return self._answer is not None and self._answer.sent

    async def attempt(self, route: Route) -> ChatResult:
        with span(f"chat {route.model}", "client") as traced:
            if traced:
                traced.set_attributes(route.span_attributes("chat"))
            try:
                answer = await self._ask(route)
                note_if_cut(self._asked, route, answer)
                await answer.close()
            except (Exception, asyncio.CancelledError) as error:
                await self._meter_unfinished(route, error)
                raise
            charge = await meter(self._job, self._request, route, answer, self._already, whole=True)
            if traced:
                traced.set_attributes(
                    {
                        "gen_ai.response.finish_reasons": [answer.finish_reason],
                        "gen_ai.usage.input_tokens": charge.usage.input_tokens,
                        "gen_ai.usage.output_tokens": charge.usage.output_tokens,
                    }
                )
        seconds = time.monotonic() - self._began
        return ChatResult(
            answer.finish_reason,
            charge.usage,
            charge.cost,
            answer.stop_sequence,
            seconds,
            answer.closing,
            tuple(answer.given_ids),
            route.name,
        )

    async def _ask(self, route: Route) -> Answer:
        self._asked, dropped = with_route_options(self._request, route.settings)
        negotiation = Negotiation(self._fitted_to(route), route, self._job.caller.user_id)
        while True:
            request, warnings = negotiation.proposal()
            answer = self._answer = self._new_answer(request, route, negotiation.protocol)
            for warning in (*dropped, *warnings):
                answer.warn(warning)
            try:
                await route.provider.complete(request, route.model, answer)
            except Failure as failure:
                if answer.live and answer.pending:
                    await answer.flush()  # what came before the failure, however the reads were cut
                if answer.sent or not negotiation.gives_way(request, failure):
                    raise
            else:
                negotiation.succeeded()
                return answer

    def _new_answer(self, request: ChatRequest, route: Route, protocol: str) -> Answer:
        # A grammar would start again from its first character, and the rest is asked for in a translation.
        is_free_text = request.output_format is None or request.output_format.kind == "text"
        is_translatable = not (request.original and (request.original.obstacle or request.original.left_out))
        prefill = route.provider.settings.prefill and is_free_text and is_translatable and protocol != RESPONSES
        answer = Answer(self._job.emit, Routed(route.name, prefill), request, self._began, self._job.next_batch)
        answer.protocol, answer.may_be_continued = protocol, prefill
        answer.user_id = self._job.caller.user_id
        answer.account = Account.of(route.provider.name, has_rivals=len(self._model.info.providers) > 1)
        return answer

    def _fitted_to(self, route: Route) -> ChatRequest:
        request, longest = with_verbosity_in_words(self._asked, route.model), route.max_output_tokens
        if longest and (request.max_tokens > longest if request.max_tokens else route.provider.needs_max_tokens):
            request = replace(request, max_tokens=longest)
        return request if request.answered is None else _rest_of(filled_in(request), request.answered, self._already)

    async def _meter_unfinished(self, route: Route, error: BaseException) -> None:
        """A failure is paid for only when the client got some of the answer."""
        answer = self._answer
        if answer and (answer.sent or (isinstance(error, asyncio.CancelledError) and answer.asked)):
            await meter(self._job, self._request, route, answer, self._already, whole=False)
        elif answer:
            timed_out = answer.asked and isinstance(error, Failure) and error.problem.code == Code.TIMEOUT
            await meter_failure(self._job, self._request, route, answer, timed_out=timed_out)


def _rest_of(request: ChatRequest, answered: str, tokens: int) -> ChatRequest:
    """Asks for the rest of an answer whose first worker was lost."""
    *earlier, last = request.messages
    if last.role == "assistant" and last.parts and isinstance(own := last.parts[-1], TextPart):
        messages = [*earlier, replace(last, parts=[*last.parts[:-1], replace(own, text=own.text + answered)])]
    else:
        messages = [*request.messages, text_message("assistant", answered)]
    return replace(request, messages=messages, max_tokens=request.max_tokens and max(request.max_tokens - tokens, 1))
