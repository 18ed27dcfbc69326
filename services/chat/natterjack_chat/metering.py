"""What a chat used and cost. What the provider did not report is estimated, and marked so."""

import contextlib

from msgspec.structs import replace

from natterjack_bus import Job
from natterjack_chat.answer import Answer
from natterjack_chat.attachment_sizes import attachment_tokens
from natterjack_chat.catalog import Route
from natterjack_chat.tokens import PER_ATTACHMENT, count_text, countable
from natterjack_contracts.chat import ChatEvent, ChatRequest, Notice
from natterjack_contracts.errors import Failure
from natterjack_contracts.messages import attachments_in
from natterjack_contracts.usage import Absorbed, Charge, Usage, earlier_tries
from natterjack_protocols.costly import service_tier
from natterjack_protocols.draft import Report
from natterjack_protocols.outlines import filled_in
from natterjack_runtime.pricing.costs import cost_of_reply
from natterjack_runtime.pricing.reports import usage_in

CHARACTERS_PER_TOKEN = 4


def charge_for(
    model: str, route: Route, usage: Usage, report: Report | None = None, absorbed: tuple[Absorbed, ...] = ()
) -> Charge:
    return Charge(model, route.name, *cost_of_reply(route.tariff, usage, *(report or ())), absorbed)


async def meter(
    job: Job[ChatEvent], request: ChatRequest, route: Route, answer: Answer, already: int, *, whole: bool
) -> Charge:
    """`already` is the tokens that a lost worker wrote. The client pays as if one worker had written it all."""
    absorbed = earlier_tries(job.charge)
    reported = answer.usage or Usage()
    knows_input = reported.input_tokens > 0
    knows_output = whole and not reported.estimated and reported.output_tokens >= bool(answer.output)
    if knows_input and knows_output and not already:
        job.charge = charge_for(request.model, route, reported, answer.report, absorbed)
        return job.charge

    request = request if knows_input else filled_in(request)
    overhead, prompt = (0, "") if knows_input else countable(request)
    files = [] if knows_input else attachments_in(request.messages)
    output = "" if knows_output else "".join(answer.output)
    report = answer.report or Report("chat", {"service_tier": service_tier(request)})
    if already and knows_input:  # the provider read the prompt a second time, and the answer so far with it
        absorbed += (Absorbed(route.name, charge_for("", route, replace(reported, output_tokens=0)).cost),)

    def settle(prompt_tokens: int, output_tokens: int) -> Charge:
        made = already + max(reported.output_tokens, output_tokens)
        # Our tokenizer is not the model's, and a guess must not cost more than was reserved.
        made = min(made, max(request.choices * (request.max_tokens or made), reported.output_tokens))
        read = max(reported.input_tokens - already, 0) if knows_input else overhead + prompt_tokens
        usage = replace(reported, input_tokens=read, output_tokens=made, estimated=True)
        job.charge = charge_for(request.model, route, usage, report, absorbed)
        return job.charge

    # This stands if the count is cancelled or fails.
    charge = settle(len(prompt) // CHARACTERS_PER_TOKEN, len(output) // CHARACTERS_PER_TOKEN)
    with contextlib.suppress(Failure):
        media = (await attachment_tokens(files, [route.priced_as])).likely - PER_ATTACHMENT * len(files)
        charge = settle(await count_text(prompt) + media, await count_text(output))
    return charge


async def meter_failure(
    job: Job[ChatEvent], request: ChatRequest, route: Route, answer: Answer, *, timed_out: bool = False
) -> None:
    """For a try of which the client got nothing. The caller pays for it only when the provider gave its final usage,
    and no later try takes its place. A provider that `timed_out` is taken to have read the prompt.
    """
    answer.usage = answer.usage or (usage_in(*answer.report) if answer.report else None)
    if not (answer.usage or answer.output or timed_out):
        return
    is_final = answer.usage is not None and not answer.usage.estimated
    try:
        await meter(job, request, route, answer, 0, whole=is_final)
    finally:
        if job.charge and not is_final:
            job.charge = job.charge.waived()


def note_if_cut(request: ChatRequest, route: Route, answer: Answer) -> None:
    """Tells the client when it was a budget, and not the model's own limit, that ended the answer."""
    if request.capped and answer.finish_reason == "length" and request.max_tokens != route.max_output_tokens:
        answer.add(Notice(f"The answer was cut at {request.max_tokens} tokens, the most that its budget set aside."))
