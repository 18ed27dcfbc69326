"""The parts of a reply that are both read and written."""

from typing import Any

from msgspec import Struct

from natterjack_contracts.chat import (
    FinishReason,
)

FINISH_REASONS: dict[str, FinishReason] = {
    "max_tokens": "length",
    "model_context_window_exceeded": "length",
    "pause_turn": "length",
    "refusal": "content_filter",
}


class OutputDetails(Struct):
    thinking_tokens: int = 0


class ReportedUsage(Struct):
    input_tokens: int | None = None
    output_tokens: int | None = None
    cache_read_input_tokens: int | None = None
    cache_creation_input_tokens: int | None = None
    output_tokens_details: OutputDetails | None = None


class AnthropicUsage(Struct, omit_defaults=True):
    input_tokens: int  # without those read from or written to the cache
    output_tokens: int
    cache_creation_input_tokens: int
    cache_read_input_tokens: int
    output_tokens_details: dict[str, int] | None = None
    estimated: bool = False


class AnthropicReply(Struct, tag="message", kw_only=True):
    id: str
    role: str = "assistant"
    model: str
    content: list[dict[str, Any]]
    stop_reason: str | None = None
    stop_sequence: str | None = None
    usage: AnthropicUsage


# A tool_use block has no place for Gemini's signature, so that rides in a redacted_thinking block that starts so.
CALL_SIGNATURE = "natterjack.call-signature "
