"""Chat completions, streamed or whole, as events."""

import base64
from typing import Any

import msgspec
from msgspec import Struct

from natterjack_contracts.chat import Extra, Reasoning, ReasoningEnd, Refusal
from natterjack_contracts.original import CHAT
from natterjack_contracts.usage import Usage
from natterjack_protocols.draft import Draft, Report
from natterjack_protocols.history import MISTRAL_MARK, OPENROUTER_MARK
from natterjack_protocols.openai.chat.read_calls import CallDelta, ToolCalls
from natterjack_protocols.openai.chat.shapes import FINISH_REASONS, ExtraContent, ReportedUsage, TokenDetails
from natterjack_protocols.options import present
from natterjack_protocols.reading import ErrorInReply, ReplyReader
from natterjack_protocols.think_tags import ThinkTags

CUT_SHORT = ("error", "abort", "insufficient_system_resource", "network_error")


class ContentPart(Struct):
    text: str | None = None
    thinking: "str | list[ContentPart] | None" = None
    signature: str | None = None


class Delta(Struct, gc=False):
    content: str | list[ContentPart] | None = None
    refusal: str | None = None
    reasoning_content: str | None = None
    reasoning: str | None = None
    thinking: str | None = None
    reasoning_details: list[dict[str, Any]] | None = None
    tool_calls: list[CallDelta] | None = None
    extra_content: ExtraContent | None = None
    annotations: list[Any] | None = None
    images: list[Any] | None = None
    audio: dict[str, Any] | None = None


class Choice(Struct, gc=False):
    delta: Delta | None = None
    message: Delta | None = None
    finish_reason: str | None = None
    stop_reason: Any = None  # vLLM names the stop sequence
    logprobs: dict[str, Any] | None = None
    error: Any = None
    index: int | None = None
    usage: dict[str, Any] | None = None  # where Moonshot's streams have it


class Groq(Struct):
    usage: dict[str, Any] | None = None
    error: Any = None


class Completion(Struct, gc=False):
    choices: list[Choice] | None = None
    usage: dict[str, Any] | None = None
    x_groq: Groq | None = None
    citations: list[Any] | None = None
    error: Any = None
    message: Any = None  # an error with no wrapper
    model: Any = None
    service_tier: Any = None


decode_completion = msgspec.json.Decoder(Completion, strict=False).decode
_NO_DETAILS = TokenDetails()


class CompletionReader(ReplyReader):
    def __init__(self, answer: Draft, *, think_tags: bool = True) -> None:
        super().__init__(answer)
        self._text = ThinkTags(answer, enabled=think_tags)
        self._calls = ToolCalls(answer)
        self._has_choice = False
        self._has_citations = False
        self._finished: set[int] = set()
        self._report: dict[str, Any] = {}
        self.reasoning_field: str | None = None  # the one that this server writes

    def read_event(self, data: bytes) -> None:
        if data == b"[DONE]":
            self.whole, self.over = self._has_choice, True
        elif not self.over:
            self._read(data, streamed=True)

    def read_whole(self, body: bytes) -> None:
        self._read(body, streamed=False)
        self.whole = self._has_choice

    def finish(self) -> None:
        self._text.finish()
        self._calls.finish()

    def _read(self, data: bytes, *, streamed: bool) -> None:
        completion = decode_completion(data)
        groq = completion.x_groq
        if completion.service_tier:
            self._report["service_tier"] = completion.service_tier
        if usage := completion.usage or (groq and groq.usage) or (completion.choices and completion.choices[0].usage):
            self._read_usage(msgspec.convert(usage, ReportedUsage, strict=False))
            self._report |= present(usage=usage, model=completion.model or None)
            self.answer.report = Report(CHAT, self._report)
        if completion.error or (completion.message and not completion.choices):
            raise ErrorInReply(data)
        for choice in completion.choices or ():
            self._read_choice(choice, streamed)
        if groq and groq.error:
            raise ErrorInReply.saying(str(groq.error))
        if completion.citations and not self._has_citations:  # repeated in every chunk
            self._has_citations = True
            self.answer.add(Extra("reply", {"citations": completion.citations}))

    def _read_choice(self, choice: Choice, streamed: bool) -> None:
        if choice.error:
            raise ErrorInReply(msgspec.json.encode({"error": choice.error}))
        # Perplexity sends both: the text so far beside each piece, and an empty piece beside a whole answer.
        delta = (choice.delta or choice.message) if streamed else (choice.message or choice.delta)
        number = (choice.index or 0) if self.answer.choices > 1 else 0
        self._has_choice |= delta is not None
        if number == 0:
            if delta:
                self._read_delta(delta, streamed)
            if choice.logprobs:
                self.answer.add(Extra("choice", {"logprobs": choice.logprobs}))
        elif delta:  # it is only relayed, but must be paid for when the provider reports no usage
            written = (delta.content, delta.reasoning_content, *(call.arguments for call in delta.tool_calls or ()))
            self.answer.output += [text for text in written if isinstance(text, str)]
        if choice.finish_reason:
            self._read_ending(number, choice.finish_reason, choice.stop_reason)

    def _read_delta(self, delta: Delta, streamed: bool) -> None:
        answer = self.answer
        if reasoning := delta.reasoning_content or delta.reasoning or delta.thinking:
            self.reasoning_field = "reasoning_content" if delta.reasoning_content else "reasoning"
            answer.add(Reasoning(reasoning))
        if delta.reasoning_details:
            self._read_details(delta.reasoning_details, has_text=bool(reasoning))
        if content := delta.content:
            if isinstance(content, str):
                self._text.feed(content)
            else:
                self._read_parts(content)
        if delta.refusal:
            answer.add(Refusal(delta.refusal))
        if delta.annotations or delta.images or delta.audio:
            fields = {name: value for name in ("annotations", "images", "audio") if (value := getattr(delta, name))}
            answer.add(Extra("message", fields))
        if delta.tool_calls:
            self._text.finish()
            for place, call in enumerate(delta.tool_calls):
                call.index = call.index if streamed else place
                self._calls.read(call)
        if delta.extra_content:
            self._calls.read(CallDelta(extra_content=delta.extra_content))

    def _read_parts(self, parts: list[ContentPart]) -> None:
        for part in parts:
            if isinstance(thinking := part.thinking, list):
                thinking = "".join(piece.text or "" for piece in thinking)
            self.answer.add(Reasoning(thinking or ""))
            if part.signature:
                self.answer.add(ReasoningEnd(MISTRAL_MARK + part.signature))
            if part.text:
                self._text.feed(part.text)

    def _read_details(self, details: list[dict[str, Any]], *, has_text: bool) -> None:
        """OpenRouter wants each signed item back whole, so all of it but the text travels as the signature."""
        for detail in details:
            text = detail.pop("text", None) or detail.get("summary")
            if isinstance(text, str) and not has_text:
                self.answer.add(Reasoning(text))
            if detail.get("signature") or detail.get("data"):
                packed = OPENROUTER_MARK + base64.b64encode(msgspec.json.encode(detail)).decode()
                self.answer.add(ReasoningEnd(redacted=packed) if detail.get("data") else ReasoningEnd(packed))

    def _read_ending(self, number: int, reason: str, stop_sequence: object) -> None:
        if reason in CUT_SHORT:
            raise ErrorInReply.saying(f"it ended with '{reason}'")
        self._finished.add(number)
        self.whole, self._has_choice = len(self._finished) >= self.answer.choices, True
        if number:
            return
        self.answer.finish_reason = FINISH_REASONS.get(reason, self.answer.finish_reason)
        if reason == "stop" and isinstance(stop_sequence, str):
            self.answer.stop_sequence = stop_sequence

    def _read_usage(self, usage: ReportedUsage) -> None:
        prompt, output = usage.prompt_tokens or 0, usage.completion_tokens or 0
        given = usage.prompt_tokens_details or _NO_DETAILS
        if given.audio_tokens and prompt + output + given.audio_tokens == usage.total_tokens:
            prompt += given.audio_tokens  # Mistral counts audio only in the total
        if prompt or output:
            self.answer.usage = Usage(
                prompt,
                # xAI and Gemini count reasoning only in the total.
                max(output, (usage.total_tokens or 0) - prompt) if prompt else output,
                cached_tokens=given.cached_tokens or usage.prompt_cache_hit_tokens or 0,
                cache_write_tokens=given.cache_write_tokens or 0,
                reasoning_tokens=(usage.completion_tokens_details or _NO_DETAILS).reasoning_tokens or 0,
            )
