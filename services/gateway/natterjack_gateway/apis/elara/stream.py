from typing import Any

from natterjack_contracts.chat import ChatEvent, ChatResult, Grounding, Notice, Reasoning, Refusal, Source, Text
from natterjack_contracts.errors import Problem
from natterjack_protocols.framing import sse
from natterjack_protocols.rendering import Renderer


def describe_sources(sources: list[Source]) -> list[dict[str, Any]]:
    return [{"title": source.title, "uri": source.url} for source in sources]


class ElaraEvents(Renderer, kw_only=True):
    account_id: str
    conversation_id: str
    title: str

    def event(self, event: ChatEvent) -> list[bytes]:
        match event:
            case Text() | Refusal():
                return [sse({"content": event.text})]
            case Reasoning():
                return [sse({"thinking": event.text})]
            case Notice():
                return [sse({"warning": event.text})]
            case Grounding():
                return [sse({"sources": describe_sources(event.sources)})]
        return []

    def finish(self, result: ChatResult) -> list[bytes]:
        return [sse({"meta": self.metadata(self.model, result)}), b"data: [DONE]\n\n"]

    def fail(self, problem: Problem) -> list[bytes]:
        return [sse({"error": problem.message})]

    def metadata(self, model: str, result: ChatResult) -> dict[str, Any]:
        """With the spellings of both the API and the app."""
        return {
            "conversationId": self.conversation_id,
            "model": model,
            "accountId": self.account_id,
            "conversation_id": self.conversation_id,
            "conversation_title": self.title,
            "total_token": result.usage.input_tokens + result.usage.output_tokens,
            "finish_reason": result.finish_reason,
        }
