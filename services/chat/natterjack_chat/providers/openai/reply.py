"""Chat completions, streamed or whole, as events."""

import secrets
from typing import Any

import msgspec
from msgspec import Struct

from natterjack_chat.answer import Answer
from natterjack_contracts.chat import Extra, FinishReason, Reasoning, Refusal, Text, ToolArguments, ToolCall
from natterjack_contracts.usage import Usage
from natterjack_runtime.upstream import broken

FINISH_REASONS: dict[str, FinishReason] = {
    "length": "length",
    "tool_calls": "tool_calls",
    "content_filter": "content_filter",
}


class Function(Struct):
    name: str | None = None
    arguments: str | None = None


class CallDelta(Struct):
    index: int | None = None
    id: str | None = None
    function: Function | None = None


class Delta(Struct):
    content: str | None = None
    refusal: str | None = None
    reasoning_content: str | None = None
    reasoning: str | None = None
    tool_calls: list[CallDelta] | None = None
    annotations: list[Any] | None = None


class Choice(Struct):
    delta: Delta | None = None
    message: Delta | None = None
    finish_reason: str | None = None
    logprobs: dict[str, Any] | None = None


class TokenDetails(Struct):
    cached_tokens: int | None = None
    reasoning_tokens: int | None = None


class ReportedUsage(Struct):
    prompt_tokens: int | None = None
    completion_tokens: int | None = None
    prompt_tokens_details: TokenDetails | None = None
    completion_tokens_details: TokenDetails | None = None


class Completion(Struct):
    choices: list[Choice] | None = None
    usage: ReportedUsage | None = None
    error: Any = None


decode_completion = msgspec.json.Decoder(Completion).decode


class CompletionReader:
    def __init__(self, provider: str, answer: Answer) -> None:
        self._provider = provider
        self._answer = answer
        self._ended = False
        self._call_ids: list[str] = []
        self._calls_by_index: dict[int | None, int] = {}

    def read_event(self, data: bytes) -> None:
        if data == b"[DONE]":
            self._ended = True
        else:
            self._read(decode_completion(data))

    def read_whole(self, body: bytes) -> None:
        completion = decode_completion(body)
        self._read(completion)
        self._ended = bool(completion.choices)

    def finish(self) -> None:
        if not self._ended:
            raise broken(self._provider, "stopped before the end of its answer")

    def _read(self, completion: Completion) -> None:
        if completion.error:
            raise broken(self._provider, "reported an error in its answer")
        answer = self._answer
        for choice in completion.choices or ():
            if delta := choice.delta or choice.message:
                self._read_delta(delta)
            if choice.logprobs:
                answer.add(Extra("choice", {"logprobs": choice.logprobs}))
            if choice.finish_reason:
                self._ended = True
                answer.finish_reason = FINISH_REASONS.get(choice.finish_reason, "stop")
        if (usage := completion.usage) and usage.prompt_tokens is not None:
            answer.usage = Usage(
                usage.prompt_tokens,
                usage.completion_tokens or 0,
                cached_tokens=(usage.prompt_tokens_details or TokenDetails()).cached_tokens or 0,
                reasoning_tokens=(usage.completion_tokens_details or TokenDetails()).reasoning_tokens or 0,
            )

    def _read_delta(self, delta: Delta) -> None:
        answer = self._answer
        if reasoning := delta.reasoning_content or delta.reasoning:
            answer.add(Reasoning(reasoning))
        if delta.content:
            answer.add(Text(delta.content))
        if delta.refusal:
            answer.add(Refusal(delta.refusal))
        if delta.annotations:
            answer.add(Extra("message", {"annotations": delta.annotations}))
        for call in delta.tool_calls or ():
            function = call.function or Function()
            if call.index not in self._calls_by_index or (call.id and call.id not in self._call_ids):
                self._calls_by_index[call.index] = len(self._call_ids)
                self._call_ids.append(call.id or f"call_{secrets.token_hex(12)}")
                answer.add(ToolCall(len(self._call_ids) - 1, self._call_ids[-1], function.name or ""))
            if function.arguments:
                answer.add(ToolArguments(self._calls_by_index[call.index], function.arguments))
