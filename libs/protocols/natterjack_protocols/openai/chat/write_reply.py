"""Answers as chat completions, whole and streamed."""

from typing import Any, ClassVar

from msgspec import field, to_builtins

from natterjack_contracts.chat import (
    ChatEvent,
    ChatResult,
    Extra,
    Reasoning,
    ReasoningEnd,
    Refusal,
    Relayed,
    Text,
    ToolArguments,
    ToolCall,
    ToolSignature,
)
from natterjack_contracts.errors import Problem
from natterjack_contracts.messages import ReasoningPart, ToolCallPart
from natterjack_protocols.answer import Answer
from natterjack_protocols.costly import cost_field
from natterjack_protocols.framing import encode_json, sse
from natterjack_protocols.openai.chat.shapes import (
    DONE,
    USAGE_UNASKED,
    ExtraContent,
    FunctionCall,
    GoogleContent,
    MessageToolCall,
    ThinkingBlock,
    completion_usage,
)
from natterjack_protocols.openai.errors import error_body
from natterjack_protocols.relay import decode_entry
from natterjack_protocols.rendering import Renderer


def completion(answer: Answer, reasoning_field: str = "reasoning_content") -> dict[str, Any]:
    result, extras = answer.result, answer.extras
    named = {"id": f"chatcmpl-{answer.job_id}", "object": "chat.completion", "created": answer.created}
    named["model"] = answer.model
    if result.closing:
        reply = decode_entry(result.closing)
        return reply | named | {"usage": usage_of(result, reply.get("usage"))}
    choice = {
        "index": 0,
        "message": extras.get("message", {}) | message_of(answer, reasoning_field),
        "logprobs": None,
        "finish_reason": result.finish_reason,
    }
    choices = [choice | extras.get("choice", {})]
    return extras.get("reply", {}) | named | {"choices": choices, "usage": usage_of(result)}


def usage_of(result: ChatResult, reported: dict[str, Any] | None = None) -> dict[str, Any]:
    """The counts that were billed, and all else that a provider of this protocol reported."""
    billed: dict[str, Any] = to_builtins(completion_usage(result.usage))
    if not reported:
        return billed
    if result.usage.estimated:
        return reported | billed
    # Some servers count reasoning only in the total.
    counts = {name: value for name, value in billed.items() if not name.endswith("_details")}
    return counts | reported | {"completion_tokens": billed["completion_tokens"]}


def message_of(answer: Answer, reasoning_field: str = "reasoning_content") -> dict[str, Any]:
    blocks = answer.blocks
    calls = [
        MessageToolCall(call.id, FunctionCall(call.name, call.arguments), "function", _signed(call.signature))
        for call in blocks
        if isinstance(call, ToolCallPart)
    ]
    content = answer.text or (None if calls or answer.refusal else "")
    message: dict[str, Any] = {"role": "assistant", "content": content, "refusal": answer.refusal or None}
    if calls:
        message["tool_calls"] = calls
    if thoughts := [block for block in blocks if isinstance(block, ReasoningPart)]:
        message[reasoning_field] = answer.reasoning
        if signed := [_thinking_block(block) for block in thoughts if block.signature or block.redacted]:
            message["thinking_blocks"] = signed
    return message


def _signed(signature: str | None) -> ExtraContent | None:
    return ExtraContent(GoogleContent(signature)) if signature else None


def _thinking_block(part: ReasoningPart, index: int | None = None) -> ThinkingBlock:
    if part.redacted is not None:
        return ThinkingBlock("redacted_thinking", signature=part.signature, data=part.redacted, index=index)
    return ThinkingBlock("thinking", part.text, part.signature, index=index)


class CompletionChunks(Renderer):
    reasoning_field: ClassVar[str] = "reasoning_content"

    include_usage: bool = False
    head: bytes = b""  # the start of every chunk, encoded once
    thought: list[str] = field(default_factory=list)
    signed_blocks: int = 0
    listed: dict[str, int] = field(default_factory=dict)

    def start(self) -> list[bytes]:
        fields = {"id": f"chatcmpl-{self.job_id}", "object": "chat.completion.chunk"}
        self.head = b"data: " + encode_json(fields | {"created": self.created, "model": self.model})[:-1]
        self.head += b',"usage":null' * self.include_usage
        return [self._delta({"role": "assistant", "content": ""})]

    def event(self, event: ChatEvent) -> list[bytes]:
        if type(event) is Relayed:
            return [b"%b,%b\n\n" % (self.head, data[1:]) for data in event.data.split(b"\n")]
        if type(event) is Text:
            return [self._delta({"content": event.text})]
        if isinstance(event, Extra) and event.level != "message":
            choice = {"index": 0, "delta": {}, "finish_reason": None}
            if event.level == "choice":
                return [self.chunk({"choices": [choice | event.fields]})]
            return [self.chunk(event.fields | {"choices": [choice]})]
        delta = self.delta_of(event)
        return [self._delta(delta)] if delta else []

    def finish(self, result: ChatResult) -> list[bytes]:
        choice = {"index": 0, "delta": {}, "finish_reason": result.finish_reason}
        last: dict[str, Any] = decode_entry(result.closing) if result.closing else {"choices": [choice]}
        usage = usage_of(result, last.pop("usage", None)) | cost_field(result)
        is_unasked = last.pop(USAGE_UNASKED, False) and not self.include_usage
        frames = [self.chunk(last)] if not is_unasked else []
        self.head = self.head.removesuffix(b',"usage":null')
        if is_unasked:
            frames.append(self.chunk(last | {"usage": usage}))
        elif self.include_usage:
            frames.append(self.chunk(last | {"choices": [], "usage": usage}))
        return [*frames, DONE]

    def fail(self, problem: Problem) -> list[bytes]:
        return [sse(error_body(problem))]

    def chunk(self, fields: dict[str, Any]) -> bytes:
        return b"%b,%b\n\n" % (self.head, encode_json(fields)[1:])

    def chunk_with_usage(self, result: ChatResult) -> bytes:
        """A finishing chunk for the APIs that send no usage chunk after it."""
        choice = {"index": 0, "delta": {}, "finish_reason": result.finish_reason}
        return self.chunk({"choices": [choice], "usage": usage_of(result)})

    def _delta(self, delta: dict[str, Any]) -> bytes:
        return b'%b,"choices":[{"index":0,"delta":%b,"finish_reason":null}]}\n\n' % (self.head, encode_json(delta))

    def delta_of(self, event: ChatEvent) -> dict[str, Any] | None:
        match event:
            case Text():
                return {"content": event.text}
            case Reasoning():
                self.thought.append(event.text)
                return {self.reasoning_field: event.text}
            case ReasoningEnd():
                part = ReasoningPart("".join(self.thought), event.signature, event.redacted)
                self.thought = []
                if event.signature or event.redacted:
                    self.signed_blocks += 1
                    return {"thinking_blocks": [_thinking_block(part, self.signed_blocks - 1)]}
            case ToolCall():
                function = {"name": event.name, "arguments": ""}
                return {
                    "tool_calls": [{"index": event.index, "id": event.id, "type": "function", "function": function}]
                }
            case ToolArguments():
                return {"tool_calls": [{"index": event.index, "function": {"arguments": event.text}}]}
            case ToolSignature():
                # OpenAI's SDK needs a function in every piece of a call.
                signed = {"function": {"arguments": ""}, "extra_content": _signed(event.signature)}
                return {"tool_calls": [{"index": event.index, **signed}]}
            case Refusal():
                return {"refusal": event.text}
            case Extra():
                # OpenAI's SDK needs an index on each item of a streamed list.
                return {name: self._indexed(name, value) for name, value in event.fields.items()}
        return None

    def _indexed(self, name: str, value: Any) -> Any:
        if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
            return value
        first = self.listed.get(name, 0)
        self.listed[name] = first + len(value)
        return [{"index": index} | item for index, item in enumerate(value, first)]
