"""An answer as chuk's events. Each has one key, as the app reads only the first that it knows."""

from typing import Any, ClassVar

from msgspec import field

from natterjack_contracts.chat import ChatEvent, ChatResult, Notice, Reasoning, Refusal, Routed, Text
from natterjack_contracts.errors import Code, Problem
from natterjack_contracts.money import to_eur
from natterjack_protocols.framing import encode_json, sse
from natterjack_protocols.openai.chat.shapes import DONE, completion_usage
from natterjack_protocols.rendering import Renderer

PAYMENT_REQUIRED = "__PAYMENT_REQUIRED__"  # a socket has no 402; this text opens the app's dialog for more credit


class ChukEvents(Renderer):
    last_frame: ClassVar[bytes] = DONE

    provider: str = ""
    warnings: list[str] = field(default_factory=list)

    def frame(self, event: dict[str, Any]) -> bytes:
        return sse(event)

    def event(self, event: ChatEvent) -> list[bytes]:
        match event:
            case Text() | Refusal():
                return [self.frame({"content": event.text})]
            case Reasoning():
                return [self.frame({"reasoning": event.text})]
            case Routed():
                self.provider = event.route.partition("/")[0]
            case Notice():
                self.warnings.append(event.text)
        return []

    def finish(self, result: ChatResult) -> list[bytes]:
        meta = {
            "model": self.model,
            "provider": self.provider,
            "finish_reason": result.finish_reason,
            "cost_eur": to_eur(result.cost),
            "warnings": self.warnings,
        }
        tps = round(result.usage.output_tokens / max(result.seconds, 0.001), 2)
        events: list[dict[str, Any]] = [{"usage": completion_usage(result.usage)}, {"meta": meta}, {"tps": tps}]
        return [*map(self.frame, events), self.last_frame]

    def fail(self, problem: Problem) -> list[bytes]:
        return [self.frame({"error": problem.message})]


class ChukSocketEvents(ChukEvents):
    last_frame: ClassVar[bytes] = b'{"done":true}'

    def frame(self, event: dict[str, Any]) -> bytes:
        return encode_json(event)

    def waiting(self) -> list[bytes]:
        """The app gives up after a minute without an event that it knows, so a ping would not do."""
        return [self.frame({"meta": {"model": self.model}})]

    def fail(self, problem: Problem) -> list[bytes]:
        return [self.frame({"error": PAYMENT_REQUIRED if problem.code == Code.OUT_OF_BUDGET else problem.message})]
