"""A generateContent reply, streamed or whole, as events."""

from typing import Any

import msgspec
from msgspec import Struct, field

from natterjack_contracts.chat import Extra, FinishReason, Notice, Reasoning, ReasoningEnd, ToolSignature
from natterjack_contracts.usage import Usage
from natterjack_protocols.draft import Draft, Report
from natterjack_protocols.gemini.citations import citations
from natterjack_protocols.history import GEMINI_MARK
from natterjack_protocols.reading import ErrorInReply, ReplyReader

_FILTERS = ("SAFETY", "RECITATION", "LANGUAGE", "BLOCKLIST", "PROHIBITED_CONTENT", "SPII", "MODEL_ARMOR")
FINISH_REASONS: dict[str, FinishReason] = {
    "STOP": "stop",
    "MAX_TOKENS": "length",
    **{prefix + name: "content_filter" for name in _FILTERS for prefix in ("", "IMAGE_")},
}
NO_PICTURES = "This API can't carry a picture, so it is left out. /v1/chat/completions and /v1/responses can."
_FINDINGS = ("grounding_metadata", "url_context_metadata", "citation_metadata", "safety_ratings")
_SAID = {"text", "thought", "thoughtSignature", "functionCall", "inlineData"}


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
    parts: list[dict[str, Any]] = field(default_factory=list)


class Candidate(Camel):
    content: Content | None = None
    finish_reason: str | None = None
    grounding_metadata: dict[str, Any] | None = None
    url_context_metadata: Any = None
    citation_metadata: Any = None
    safety_ratings: Any = None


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
    usage_metadata: dict[str, Any] | None = None
    prompt_feedback: Feedback | None = None
    error: Any = None
    model_version: str | None = None


decode_replies = msgspec.json.Decoder(Reply | list[Reply]).decode


class CandidateReader(ReplyReader):
    """What chat completions has no field for goes to the message's `extra_content.google`."""

    def __init__(self, answer: Draft, *, shows_pictures: bool = True) -> None:
        super().__init__(answer)
        self._shows_pictures = shows_pictures
        self._has_warned = False
        self._has_thoughts = False
        self._unsigned_call: int | None = None
        self._texts: list[str] = []
        self._own: dict[str, Any] = {}

    def expect_pictures(self) -> None:
        """Warns before the answer begins, as some APIs' streams have only their headers for that."""
        if not self._shows_pictures:
            self._has_warned = True
            self.answer.warn(NO_PICTURES)

    def read_event(self, data: bytes) -> None:
        replies = decode_replies(data)
        for reply in replies if isinstance(replies, list) else (replies,):
            self._read(reply)

    def finish(self) -> None:
        """These come once and whole, as SDKs can't add up the pieces of what they don't know."""
        if self._own:
            self.answer.add(Extra("message", {"extra_content": {"google": self._own}}))
        if cited := citations(self._own.get("grounding_metadata"), self._texts):
            self.answer.add(Extra("message", {"annotations": cited}))

    def _read(self, reply: Reply) -> None:
        answer = self.answer
        if reply.error:
            raise ErrorInReply(msgspec.json.encode({"error": reply.error}))
        for candidate in reply.candidates[:1]:
            for part in candidate.content.parts if candidate.content else ():
                self._read_part(part)
            self._own |= {name: found for name in _FINDINGS if (found := getattr(candidate, name))}
            if (reason := candidate.finish_reason) and reason != "FINISH_REASON_UNSPECIFIED":
                if reason not in FINISH_REASONS:
                    raise ErrorInReply.saying(f"it ended with {reason}")
                self.whole, answer.finish_reason = True, FINISH_REASONS[reason]
        if reply.prompt_feedback and reply.prompt_feedback.block_reason:
            self.whole, answer.finish_reason = True, "content_filter"
            self._own["block_reason"] = reply.prompt_feedback.block_reason
        self._read_usage(reply)

    def _read_usage(self, reply: Reply) -> None:
        answer, usage = self.answer, msgspec.convert(reply.usage_metadata or {}, ReportedUsage)
        if usage.prompt_token_count:
            answer.usage = Usage(
                usage.prompt_token_count + usage.tool_use_prompt_token_count,
                usage.candidates_token_count + usage.thoughts_token_count,
                cached_tokens=usage.cached_content_token_count,
                reasoning_tokens=usage.thoughts_token_count,
                estimated=not self.whole,
            )
            answer.report = Report(
                "gemini", {"usageMetadata": reply.usage_metadata, "modelVersion": reply.model_version}
            )
        if answer.report and (grounding := self._own.get("grounding_metadata")):
            answer.report.body["candidates"] = [{"groundingMetadata": grounding}]

    def _read_part(self, given: dict[str, Any]) -> None:
        answer, part = self.answer, msgspec.convert(given, Part)
        signature, blob = part.thought_signature, part.inline_data
        is_foreign = not given.keys() <= _SAID or (blob and not blob.mime_type.startswith("image/"))
        if is_foreign and part.text is None and part.function_call is None:
            self._own.setdefault("parts", []).append(given)
            return
        if call := part.function_call:
            self._unsigned_call = 0 if answer.calls == 0 and not signature else self._unsigned_call
            answer.whole_call(call.id, call.name, msgspec.json.encode(call.args or {}).decode(), signature)
            return
        if blob and not part.thought:  # a thinking model draws drafts
            self._read_picture(blob, signature)
            return
        if part.thought:
            self._has_thoughts = True
            answer.add(Reasoning(part.text or ""))
        if signature and self._unsigned_call is not None:
            answer.add(ToolSignature(self._unsigned_call, signature))
            self._unsigned_call = None
        elif signature:
            self._own["thought_signature"] = signature
            if self._has_thoughts:  # else other APIs' clients would get an empty block for what is optional
                answer.add(ReasoningEnd(GEMINI_MARK + signature))
        if part.text and not part.thought:
            self._texts.append(part.text)
            answer.text(part.text)

    def _read_picture(self, blob: Blob, signature: str | None) -> None:
        if not self._shows_pictures and not self._has_warned:
            self._has_warned = True
            self.answer.add(Notice(NO_PICTURES))
        image = {"type": "image_url", "image_url": {"url": f"data:{blob.mime_type};base64,{blob.data}"}}
        signed = {"extra_content": {"google": {"thought_signature": signature}}} if signature else {}
        self.answer.add(Extra("message", {"images": [image | signed]}))
