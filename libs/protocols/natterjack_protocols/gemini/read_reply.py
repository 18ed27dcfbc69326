"""A generateContent reply, streamed or whole, as events."""

from typing import Any

import msgspec
from msgspec import Struct, field

from natterjack_contracts.chat import Extra, FinishReason, Reasoning, ReasoningEnd, ToolSignature
from natterjack_contracts.usage import Usage
from natterjack_protocols.draft import Draft
from natterjack_protocols.history import GEMINI_MARK
from natterjack_protocols.reading import ErrorInReply, ReplyReader

_FILTERS = ("SAFETY", "RECITATION", "LANGUAGE", "BLOCKLIST", "PROHIBITED_CONTENT", "SPII", "MODEL_ARMOR")
FINISH_REASONS: dict[str, FinishReason] = {
    "STOP": "stop",
    "MAX_TOKENS": "length",
    **{prefix + name: "content_filter" for name in _FILTERS for prefix in ("", "IMAGE_")},
}


class Camel(Struct, rename="camel"):
    pass


class FunctionCall(Camel):
    name: str
    id: str | None = None
    args: dict[str, Any] | None = None


class Blob(Camel):
    mime_type: str
    data: str


class Part(Camel):
    text: str | None = None
    thought: bool | None = None
    thought_signature: str | None = None
    function_call: FunctionCall | None = None
    inline_data: Blob | None = None


class Content(Camel):
    parts: list[Part] = field(default_factory=list)


class Candidate(Camel):
    content: Content | None = None
    finish_reason: str | None = None


class ReportedUsage(Camel):
    prompt_token_count: int = 0
    tool_use_prompt_token_count: int = 0
    cached_content_token_count: int = 0
    candidates_token_count: int = 0
    thoughts_token_count: int = 0


class Feedback(Camel):
    block_reason: str | None = None


class Reply(Camel):
    candidates: list[Candidate] = field(default_factory=list)
    usage_metadata: ReportedUsage | None = None
    prompt_feedback: Feedback | None = None
    error: Any = None


decode_replies = msgspec.json.Decoder(Reply | list[Reply]).decode


class CandidateReader(ReplyReader):
    def __init__(self, answer: Draft) -> None:
        super().__init__(answer)
        self._has_thoughts = False
        self._unsigned_call: int | None = None

    def read_event(self, data: bytes) -> None:
        replies = decode_replies(data)
        for reply in replies if isinstance(replies, list) else (replies,):
            self._read(reply)

    def _read(self, reply: Reply) -> None:
        answer = self.answer
        if reply.error:
            raise ErrorInReply(msgspec.json.encode({"error": reply.error}))
        for candidate in reply.candidates[:1]:
            for part in candidate.content.parts if candidate.content else ():
                self._read_part(part)
            if (reason := candidate.finish_reason) and reason != "FINISH_REASON_UNSPECIFIED":
                if reason not in FINISH_REASONS:
                    raise ErrorInReply.saying(f"it ended with {reason}")
                self.whole, answer.finish_reason = True, FINISH_REASONS[reason]
        if reply.prompt_feedback and reply.prompt_feedback.block_reason:
            self.whole, answer.finish_reason = True, "content_filter"
        if (usage := reply.usage_metadata) and usage.prompt_token_count:
            answer.usage = Usage(
                usage.prompt_token_count + usage.tool_use_prompt_token_count,
                usage.candidates_token_count + usage.thoughts_token_count,
                cached_tokens=usage.cached_content_token_count,
                reasoning_tokens=usage.thoughts_token_count,
                estimated=not self.whole,
            )

    def _read_part(self, part: Part) -> None:
        answer, signature = self.answer, part.thought_signature
        if call := part.function_call:
            self._unsigned_call = 0 if answer.calls == 0 and not signature else self._unsigned_call
            answer.whole_call(call.id, call.name, msgspec.json.encode(call.args or {}).decode(), signature)
            return
        if part.thought:
            self._has_thoughts = True
            answer.add(Reasoning(part.text or ""))
        if signature and self._unsigned_call is not None:
            answer.add(ToolSignature(self._unsigned_call, signature))
            self._unsigned_call = None
        elif signature and self._has_thoughts:  # else it is optional, and clients would get an empty block
            answer.add(ReasoningEnd(GEMINI_MARK + signature))
        if part.thought:
            return
        answer.text(part.text or "")
        if blob := part.inline_data:
            image = {"type": "image_url", "image_url": {"url": f"data:{blob.mime_type};base64,{blob.data}"}}
            answer.add(Extra("message", {"images": [image]}))
