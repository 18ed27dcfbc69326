"""The shapes that both a request and a reply hold, and the usage."""

from typing import Any, Literal

from msgspec import Struct

from natterjack_contracts.chat import (
    FinishReason,
)
from natterjack_contracts.usage import Usage


class FunctionCall(Struct):
    name: str
    arguments: str = ""


class GoogleContent(Struct):
    thought_signature: str | None = None


Google = GoogleContent


class ExtraContent(Struct):
    google: GoogleContent | None = None


class MessageToolCall(Struct, omit_defaults=True):
    id: str
    function: FunctionCall
    type: Literal["function"] | None = None
    extra_content: ExtraContent | None = None


class ThinkingBlock(Struct, omit_defaults=True):
    """Signed reasoning, under the name that LiteLLM's clients know."""

    type: Literal["thinking", "redacted_thinking"]
    thinking: str | None = None
    signature: str | None = None
    data: str | None = None
    index: int | None = None  # OpenAI's SDK needs one on each item of a streamed list


FINISH_REASONS: dict[str, FinishReason] = {
    "length": "length",
    "max_tokens": "length",
    "model_length": "length",
    "model_context_window_exceeded": "length",
    "content_filter": "content_filter",
    "sensitive": "content_filter",  # Z.ai's
}


class TokenDetails(Struct):
    cached_tokens: int | None = None
    cache_write_tokens: int | None = None
    reasoning_tokens: int | None = None
    audio_tokens: int | None = None


class ReportedUsage(Struct):
    prompt_tokens: int | None = None
    completion_tokens: int | None = None
    total_tokens: int | None = None
    prompt_cache_hit_tokens: int | None = None
    prompt_tokens_details: TokenDetails | None = None
    completion_tokens_details: TokenDetails | None = None


DONE = b"data: [DONE]\n\n"


class CompletionUsage(Struct, omit_defaults=True):
    prompt_tokens: int
    completion_tokens: int
    total_tokens: int
    prompt_tokens_details: dict[str, int] | None = None
    completion_tokens_details: dict[str, int] | None = None
    estimated: bool = False


class ChatCompletion(Struct):
    """For the schema. The reply itself may carry more of a provider's fields."""

    id: str
    object: str
    created: int
    model: str
    choices: list[dict[str, Any]]
    usage: CompletionUsage


def completion_usage(usage: Usage) -> CompletionUsage:
    return CompletionUsage(
        usage.input_tokens,
        usage.output_tokens,
        usage.total_tokens,
        {"cached_tokens": usage.cached_tokens} if usage.cached_tokens else None,
        {"reasoning_tokens": usage.reasoning_tokens} if usage.reasoning_tokens else None,
        usage.estimated,
    )


# Set on a relayed stream's last chunk when the provider puts its usage there, whatever the client asked for.
USAGE_UNASKED = "natterjack_usage_unasked"
