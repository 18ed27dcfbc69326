"""Options that a request can do without, when a route or its provider refuses them by name."""

import re
from typing import Any, NamedTuple

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Failure
from natterjack_protocols.efforts import LEVELS, efforts_of, nearest_effort
from natterjack_protocols.forwarding import option_of, with_option
from natterjack_protocols.options import HINTS, Unsupported, effort_of

_THINKING = re.compile(r"think|reasoning(?!_content)|effort|budget", re.I)
_NAMED_BY = {
    "temperature": re.compile(r"temperature", re.I),
    "top_p": re.compile(r"top_?p\b", re.I),
    "top_k": re.compile(r"top_?k\b", re.I),
    "seed": re.compile(r"seed\b", re.I),
    "frequency_penalty": re.compile(r"frequency_?penalty|penalty is not", re.I),
    "presence_penalty": re.compile(r"presence_?penalty|penalty is not", re.I),
    "thinking_budget": _THINKING,
    "reasoning_effort": _THINKING,
    # Without `store: false`, a provider would keep what it was told not to.
    **{name: re.compile(rf"[`'\".\s]{name}[`'\":]|supplied: {name}|^{name}\b") for name in sorted(HINTS - {"store"})},
}
_REFUSES = re.compile(
    r"unsupported|(not|only) (be )?(support|enabled|allowed|permitted|available|set)|unrecognized|unknown|deprecated|"
    r"cannot (both )?be|extra.(input|forbidden)|must be one of|should be|supported values|valid (levels|values)|"
    r"only \S+ is allowed|invalid reasoning effort",
    re.I,
)
_ABOUT_THE_CONVERSATION = re.compile(r"\b(messages|input|contents)(\[|\.\d|\W+\d)")
# These shape the answer itself, so a route that lacks one refuses the request.
_MEANINGFUL = re.compile(
    r"logit_bias|(top_)?logprobs|audio|modalities|echo|suffix|best_of|grammar|json_schema|structured_outputs|guided_\w+|"
    r"cached_content|documents|data_sources|stop\w*|max_\w+|n_predict|num_predict"
)


class Change(NamedTuple):
    option: str
    value: Any = None  # None leaves it out

    @property
    def warning(self) -> str:
        if self.value is None:
            return f"This model does not take '{self.option}', so it was left out."
        return f"This model does not take the reasoning effort that was asked for, so '{self.value}' was used."


def without_refused_option(request: ChatRequest, failure: Failure) -> tuple[ChatRequest, str] | None:
    """The request less that option, and a warning for the client."""
    change = change_for(request, failure)
    return change and (with_option(request, *change), change.warning)


def change_for(request: ChatRequest, failure: Failure, model: str = "") -> Change | None:
    param = failure.problem.param or ""
    if failure.problem.status != 400:
        return None
    if isinstance(failure, Unsupported) and param in (request.extra or ()) and not _MEANINGFUL.fullmatch(param):
        return Change(param)
    said = f"{param} {failure.problem.message.partition(': ')[2]}"
    is_refused = not isinstance(failure, Unsupported) and _REFUSES.search(said)
    if _ABOUT_THE_CONVERSATION.search(said):
        return None
    for option, named in _NAMED_BY.items():
        value = option_of(request, option)
        # A model that has no thinking also refuses to have it turned off.
        may_drop = is_refused or request.lenient or (option == "thinking_budget" and value == 0)
        if value is not None and may_drop and named.search(said):
            if named is _THINKING and request.reasoning_effort and "effort" in said.lower():
                return _other_effort(request.reasoning_effort, said, model)
            return Change(option)
    return None


def fitted_effort(request: ChatRequest, model: str, *, budget_is_effort: bool) -> list[Change]:
    """For a translated request, whose client knows another maker's efforts."""
    if (taken := efforts_of(model)) is None:
        return []
    asked, budget = request.reasoning_effort, request.thinking_budget if budget_is_effort else None
    if not taken:
        given = (("reasoning_effort", asked), ("thinking_budget", budget))
        return [Change(name) for name, value in given if value is not None]
    asked = asked or (effort_of(budget) if budget is not None and budget >= 0 else None)
    return [Change("reasoning_effort", nearest_effort(asked, taken))] if asked and asked not in taken else []


def options_of(request: ChatRequest) -> tuple[Any, ...]:
    """What a refusal may depend on: one option is often refused only beside another. A hint's value is no matter."""
    given = ((name, option_of(request, name)) for name in _NAMED_BY)
    options = ((name, name in HINTS or str(value)[:50]) for name, value in given if value is not None)
    choice = request.tool_choice and request.tool_choice.mode
    return (bool(request.tools), choice, request.lenient, str(option_of(request, "service_tier"))[:50], *options)


def _other_effort(asked: str, said: str, model: str) -> Change:
    """The error often lists those that the model takes."""
    taken = {level for level in LEVELS if re.search(rf"['\"`]{level}['\"`]", said)} - {asked}
    known = efforts_of(model) or ()
    return Change("reasoning_effort", nearest_effort(asked, taken or (() if asked in known else known)))
