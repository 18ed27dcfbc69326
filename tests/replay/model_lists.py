"""A provider's list of models, which the chat worker fetches when it starts."""

import re

from tests.replay.difference import ABSENT, Difference, differences
from tests.replay.protocol import Protocol

# The chat worker lists only what it can call.
_MAY_BE_LEFT_OUT = re.compile(
    r"whisper|tts|transcribe|dall-e|image|sora|realtime|moderation|rerank|ocr|davinci|babbage|turbo-instruct", re.I
)
_CALLABLE = {"chat", "language", "code", "embedding", "model", "base", "fine-tuned", None}


class ModelList(Protocol):
    name = "model lists"
    path = "/models"
    method = "GET"
    task = None

    def provider_settings(self, preset):
        return {"discover": True}

    def names(self, reply):
        """Each listed name, and whether it must be served."""
        listed = reply if isinstance(reply, list) else reply["data"]
        return {model["id"]: model.get("type") in _CALLABLE for model in listed}

    def ask(self, recording, model):
        return {"url": "/v1/models"}

    def compare_request(self, recording, played):
        return ()

    def compare_reply(self, recording, played):
        recorded = self.names(recording.reply.json)
        served = self._served(played)
        for name, is_callable in recorded.items():
            if name not in served and is_callable and not _MAY_BE_LEFT_OUT.search(name):
                yield Difference("reply.models", name, ABSENT)
        yield from (Difference("reply.models", ABSENT, name) for name in served - recorded.keys())

    def compare_error(self, recording, played):
        return differences("reply.models", [], sorted(self._served(played)))

    def _served(self, played):
        names = (model["id"] for model in played.reply.json["data"])
        return {name.removeprefix(played.model) for name in names if name.startswith(played.model)}


class AnthropicModelList(ModelList):
    path = "/v1/models"
    kind = "anthropic"

    def match(self, recording):
        return "anthropic" in recording.host and super().match(recording)


class GeminiModelList(ModelList):
    kind = "gemini"

    def match(self, recording):
        return "generativelanguage" in recording.host and "/openai" not in recording.path and super().match(recording)

    def names(self, reply):
        methods = {model["name"]: model.get("supportedGenerationMethods", ()) for model in reply["models"]}
        callable_ = {"generateContent", "embedContent"}
        return {name.removeprefix("models/"): bool(callable_.intersection(able)) for name, able in methods.items()}


class OllamaModelList(ModelList):
    path = "/api/tags"
    kind = "ollama"

    def names(self, reply):
        return {model["name"]: True for model in reply["models"]}
