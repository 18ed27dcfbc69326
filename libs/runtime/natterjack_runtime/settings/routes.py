"""What can be set for a whole model, and again for one of its routes."""

from typing import Annotated, Any

from msgspec import ValidationError, convert, field

from natterjack_runtime.settings.section import Section, doc

# These say what is asked, or how it is answered and billed.
_FIXED = frozenset(
    {"model", "messages", "input", "system", "instructions", "stream", "stream_options", "n", "tools", "tool_choice"}
    | {"response_format", "previous_response_id"}
)
_LIMIT_NAMES = ("max_tokens", "max_completion_tokens", "max_output_tokens")
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("temperature", "top_p"), float),
    **dict.fromkeys(("top_k", "seed", "dimensions", "max_tokens"), int),
    **dict.fromkeys(("reasoning_effort", "verbosity"), str),
    "stop": list[str],
    "parallel_tool_calls": bool,
}


class RouteSettings(Section, kw_only=True):
    defaults: Annotated[dict[str, Any], doc("Parameters that are used where the client sends none.")] = field(
        default_factory=dict
    )
    drop: Annotated[list[str], doc("Parameters that are never sent.")] = field(default_factory=list)
    first_token_seconds: Annotated[float, doc("Overrides the provider's setting of the same name.", gt=0)] | None = None
    silence_seconds: Annotated[float, doc("Overrides the provider's setting of the same name.", gt=0)] | None = None
    whole_answer_seconds: Annotated[float, doc("Overrides `chat.whole_answer_seconds`.", gt=0)] | None = None
    max_concurrent: (
        Annotated[
            int, doc("The most requests that one worker has open on a route. Further ones use the next route.", ge=1)
        ]
        | None
    ) = None

    def __post_init__(self) -> None:
        self.defaults = {
            "max_tokens" if name in _LIMIT_NAMES else name: [value] if name == "stop" and type(value) is str else value
            for name, value in self.defaults.items()
        }
        for key, names in (("defaults", self.defaults.keys()), ("drop", set(self.drop))):
            if fixed := names & _FIXED:
                raise ValueError(f"`{key}`: '{min(fixed)}' is the client's alone to set")
        if "thinking_budget" in self.defaults:
            raise ValueError("`defaults`: in place of thinking_budget, give `thinking` or `reasoning_effort`")
        if limit := set(self.drop).intersection(_LIMIT_NAMES):
            raise ValueError(f"`drop`: budgets need '{min(limit)}'. See the provider's `max_tokens_field`")
        if both := self.defaults.keys() & self.drop:
            raise ValueError(f"`drop`: '{min(both)}' is in `defaults` too")
        for name in self.defaults.keys() & _TYPES.keys():
            try:
                self.defaults[name] = convert(self.defaults[name], _TYPES[name], strict=False)
            except ValidationError as error:
                raise ValueError(f"`defaults`: {name}: {error}") from None
        if self.defaults.get("max_tokens", 1) < 1:
            raise ValueError("`defaults`: max_tokens must be at least 1")


def overlaid(model: RouteSettings, own: RouteSettings) -> RouteSettings:
    """A route's own settings win over its model's."""
    return RouteSettings(
        defaults={name: value for name, value in model.defaults.items() if name not in own.drop} | own.defaults,
        drop=[name for name in dict.fromkeys([*model.drop, *own.drop]) if name not in own.defaults],
        first_token_seconds=own.first_token_seconds or model.first_token_seconds,
        silence_seconds=own.silence_seconds or model.silence_seconds,
        whole_answer_seconds=own.whole_answer_seconds or model.whole_answer_seconds,
        max_concurrent=own.max_concurrent or model.max_concurrent,
    )
