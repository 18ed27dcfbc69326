"""The chat job: try the routes in order, stream the answer, and meter it however it ends."""

import asyncio
import time

from msgspec.structs import replace

from natterjack_bus import Job
from natterjack_chat.answer import Answer
from natterjack_chat.catalog import Catalog, Model, Route
from natterjack_chat.tokens import count_request, count_text
from natterjack_contracts.chat import ChatEvent, ChatRequest, ChatResult, Routed
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.messages import TextPart, text_message
from natterjack_contracts.usage import Charge, Usage
from natterjack_runtime.metrics import Histogram
from natterjack_runtime.tracing import span
from natterjack_runtime.upstream import ProviderFailure

FIRST_TOKEN = Histogram("first_token_seconds", "Time from taking a chat job to its first output.", "model")


async def complete(catalog: Catalog, job: Job[ChatEvent], request: ChatRequest) -> ChatResult:
    model = catalog.find(request.model)
    routes = [route for route in model.routes if request.route in (None, route.name)]
    if not routes:
        raise Failure(Code.UNAVAILABLE, f"The route '{request.route}' is no longer configured.")
    began = time.monotonic()
    for route in routes[:-1]:
        answer = _new_answer(job, request, route)
        try:
            return await _run_route(job, request, model, route, answer, began)
        except ProviderFailure as failure:
            if answer.sent or failure.problem.status in (400, 413, 415):
                raise
    return await _run_route(job, request, model, routes[-1], _new_answer(job, request, routes[-1]), began)


def _new_answer(job: Job[ChatEvent], request: ChatRequest, route: Route) -> Answer:
    return Answer(job, Routed(route.name, route.provider.settings.prefill), continuing=request.answered is not None)


async def _run_route(
    job: Job[ChatEvent], request: ChatRequest, model: Model, route: Route, answer: Answer, began: float
) -> ChatResult:
    already = await count_text(request.answered) if request.answered else 0
    with span(f"chat {route.model}", "client") as traced:
        try:
            await route.provider.complete(_with_prefill(request, already), route.model, answer)
            await answer.close()
        except (Failure, asyncio.CancelledError) as error:
            if answer.sent or isinstance(error, asyncio.CancelledError):
                await _meter(job, request, route, answer, already, whole=False)
            raise
        charge = await _meter(job, request, route, answer, already, whole=True)
        if traced:
            traced.set_attributes(
                {
                    "gen_ai.operation.name": "chat",
                    "gen_ai.provider.name": route.provider.name,
                    "gen_ai.request.model": route.model,
                    "gen_ai.response.finish_reasons": [answer.finish_reason],
                    "gen_ai.usage.input_tokens": charge.usage.input_tokens,
                    "gen_ai.usage.output_tokens": charge.usage.output_tokens,
                }
            )
    FIRST_TOKEN.observe(answer.first_sent_at - began, model.info.name)
    return ChatResult(answer.finish_reason, charge.usage, charge.cost, answer.stop_sequence, time.monotonic() - began)


def _with_prefill(request: ChatRequest, already: int) -> ChatRequest:
    """Asks for the rest of an answer whose first worker was lost."""
    if request.answered is None:
        return request
    *earlier, last = request.messages
    if last.role == "assistant":  # the client's own prefill
        messages = [*earlier, replace(last, parts=[*last.parts, TextPart(request.answered)])]
    else:
        messages = [*request.messages, text_message("assistant", request.answered)]
    return replace(request, messages=messages, max_tokens=request.max_tokens and max(request.max_tokens - already, 1))


async def _meter(
    job: Job[ChatEvent], request: ChatRequest, route: Route, answer: Answer, already: int, *, whole: bool
) -> Charge:
    usage = answer.usage
    if usage is None:
        usage = Usage(await count_request(request), already + await answer.count_output(), estimated=True)
    elif already:
        # The client pays as if one worker had written it all.
        usage = replace(
            usage,
            input_tokens=max(usage.input_tokens - already, 0),
            output_tokens=usage.output_tokens + already,
            estimated=True,
        )
    if not whole and answer.usage is not None:
        made = already + await answer.count_output()
        usage = replace(usage, output_tokens=max(usage.output_tokens, made), estimated=True)
    if usage.estimated and request.max_tokens:
        # Our tokenizer is not the model's, and a guess must not cost more than was reserved.
        usage.output_tokens = min(usage.output_tokens, request.max_tokens)
    cost = route.prices.of_tokens(
        usage.input_tokens, usage.output_tokens, usage.cached_tokens, usage.cache_write_tokens
    )
    job.charge = Charge(request.model, route.name, usage, cost)
    return job.charge
