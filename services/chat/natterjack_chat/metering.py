"""What a chat used and cost. What the provider did not report is estimated, and marked so."""

import contextlib

from msgspec.structs import replace

from natterjack_bus import Job
from natterjack_chat.answer import Answer
from natterjack_chat.catalog import Route
from natterjack_chat.tokens import count_text, countable
from natterjack_contracts.chat import ChatEvent, ChatRequest
from natterjack_contracts.errors import Failure
from natterjack_contracts.usage import Charge, Usage

CHARACTERS_PER_TOKEN = 4


def charge_for(model: str, route: Route, usage: Usage) -> Charge:
    prices = route.tariff.at(usage.input_tokens)
    cached = min(max(usage.cached_tokens, 0), usage.input_tokens)
    written = min(max(usage.cache_write_tokens, 0), usage.input_tokens - cached)
    return Charge(model, route.name, usage, prices.of_tokens(usage.input_tokens, usage.output_tokens, cached, written))


async def meter(
    job: Job[ChatEvent], request: ChatRequest, route: Route, answer: Answer, already: int, *, whole: bool
) -> Charge:
    """`already` is the tokens that a lost worker wrote. The client pays as if one worker had written it all."""
    reported = answer.usage or Usage()
    knows_input = reported.input_tokens > 0
    knows_output = whole and not reported.estimated and reported.output_tokens >= bool(answer.output)
    if knows_input and knows_output and not already:
        job.charge = charge_for(request.model, route, reported)
        return job.charge

    overhead, prompt = (0, "") if knows_input else countable(request)
    output = "" if knows_output else "".join(answer.output)

    def settle(prompt_tokens: int, output_tokens: int) -> Charge:
        made = already + max(reported.output_tokens, output_tokens)
        # Our tokenizer is not the model's, and a guess must not cost more than was reserved.
        made = min(made, max(request.max_tokens or made, reported.output_tokens))
        read = max(reported.input_tokens - already, 0) if knows_input else overhead + prompt_tokens
        usage = replace(reported, input_tokens=read, output_tokens=made, estimated=True)
        job.charge = charge_for(request.model, route, usage)
        return job.charge

    # This stands if the count is cancelled or fails.
    charge = settle(len(prompt) // CHARACTERS_PER_TOKEN, len(output) // CHARACTERS_PER_TOKEN)
    with contextlib.suppress(Failure):
        charge = settle(await count_text(prompt), await count_text(output))
    return charge
