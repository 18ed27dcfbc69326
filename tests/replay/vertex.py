"""Google Vertex AI. Natterjack is given the project and the location, and has to make the recorded path of them."""

from urllib.parse import unquote

from tests.replay.difference import stated, without
from tests.replay.embeddings import Embeddings
from tests.replay.gemini import Gemini, camel
from tests.replay.passthrough import Messages

_MODEL = r"(?:/projects/([^/]+)/locations/([^/]+))?/publishers/(?:{})/models/([^/:]+):(?:{})"


class OnVertex:
    name = kind = "vertex"

    def model(self, recording):
        return unquote(self.match(recording)[3])

    def place(self, recording):
        return stated(project=self.match(recording)[1], location=self.match(recording)[2])


class VertexGemini(OnVertex, Gemini):
    path = _MODEL.format("google", "generateContent|streamGenerateContent")


class VertexClaude(OnVertex, Messages):
    path = _MODEL.format("anthropic", "rawPredict|streamRawPredict")

    def ask(self, recording, model):
        headers = stated(**{"anthropic-beta": recording.request.headers.get("anthropic-beta")})
        body = without(recording.request.json, "anthropic_version") | {"model": model}
        return {"url": "/v1/messages", "json": body, "headers": headers}


class VertexEmbeddings(OnVertex, Embeddings):
    path = _MODEL.format("google", "predict|embedContent")

    def match(self, recording):
        return super().match(recording) if "embed" in recording.path else None

    def as_openai(self, request):
        request = camel(request)
        if "content" in request:
            texts = ["".join(part["text"] for part in request["content"]["parts"])]
            options = without(request, "content", "embedContentConfig") | request.get("embedContentConfig", {})
        else:
            texts = [instance["content"] for instance in request["instances"]]
            options = without(request["instances"][0], "content") | request.get("parameters", {})
        return stated(
            input=texts,
            dimensions=options.pop("outputDimensionality", None),
            task_type=options.pop("taskType", None),
            auto_truncate=options.pop("autoTruncate", None) or None,
            **options,
        )

    def vectors(self, recording):
        reply = recording.reply.json
        return [one["embeddings"]["values"] for one in reply.get("predictions", ())] or [reply["embedding"]["values"]]

    def tokens(self, reply):
        counts = [one["embeddings"]["statistics"]["token_count"] for one in reply.get("predictions", ())]
        return sum(counts) or reply.get("usageMetadata", {}).get("promptTokenCount")
