"""Options that a request can do without, when a route or its provider refuses them by name."""

import re

from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Failure

_THINKING = re.compile(r"think|reasoning|effort|budget", re.I)
_NAMED_BY = {
    "temperature": re.compile(r"temperature", re.I),
    "top_p": re.compile(r"top_?p\b", re.I),
    "top_k": re.compile(r"top_?k\b", re.I),
    "seed": re.compile(r"seed\b", re.I),
    "thinking_budget": _THINKING,
    "reasoning_effort": _THINKING,
}


def without_refused_option(request: ChatRequest, failure: Failure) -> tuple[ChatRequest, str] | None:
    """The request less that option, and a warning for the client."""
    if failure.problem.status != 400:
        return None
    said = f"{failure.problem.param} {failure.problem.message.partition(': ')[2]}"
    for option, named in _NAMED_BY.items():
        value = getattr(request, option)
        # A model that has no thinking also refuses to have it turned off.
        may_drop = request.lenient or (option == "thinking_budget" and value == 0)
        if value is not None and may_drop and named.search(said):
            return replace(request, **{option: None}), f"This model does not take '{option}', so it was left out."
    return None
