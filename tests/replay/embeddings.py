"""Embeddings, through /v1/embeddings, and reranking. Vectors are compared as 32-bit floats."""

import base64
import zlib
from array import array

from tests.replay.difference import differences, stated, without
from tests.replay.gemini import camel
from tests.replay.protocol import Protocol


class Embeddings(Protocol):
    name = "embeddings"
    path = "/embeddings"
    task = "embedding"

    def as_openai(self, request):
        """Natterjack asks for the provider's usual encoding, and gives the client the one that it asked for."""
        given = request["input"]
        return stated(**without(request, "encoding_format") | {"input": [given] if isinstance(given, str) else given})

    def vectors(self, recording):
        # Perplexity's base64 holds one signed byte for each number.
        code = "b" if "pplx-embed" in self.model(recording) else "f"
        return _vectors(recording.reply.json, code)

    def tokens(self, reply):
        usage = reply.get("usage") or {}
        return usage.get("prompt_tokens") or usage.get("total_tokens")

    def ask(self, recording, model):
        encoding = stated(encoding_format=recording.request.json.get("encoding_format"))
        return {"url": "/v1/embeddings", "json": self.as_openai(recording.request.json) | encoding | {"model": model}}

    def compare_request(self, recording, played):
        return differences("request", self.as_openai(recording.request.json), self.as_openai(played.sent.json))

    def compare_reply(self, recording, played):
        ours = played.reply.json
        recorded, replayed = ([_summary(v) for v in side] for side in (self.vectors(recording), _vectors(ours, "f")))
        yield from differences("reply.vectors", recorded, replayed)
        counted = None if ours["usage"].get("estimated") else ours["usage"]["prompt_tokens"]
        yield from differences("reply.tokens", self.tokens(recording.reply.json) or None, counted)


class GeminiEmbeddings(Embeddings):
    path = "/models/([^/:]+):batchEmbedContents"
    kind = "gemini"

    def model(self, recording):
        return self.match(recording)[1]

    def as_openai(self, request):
        requests = camel(request)["requests"]
        first = without(requests[0], "model", "content")
        return stated(
            input=["".join(part.get("text", "") for part in one["content"]["parts"]) for one in requests],
            dimensions=first.pop("outputDimensionality", None),
            task_type=first.pop("taskType", None),
            **first,
        )

    def vectors(self, recording):
        return [embedding["values"] for embedding in recording.reply.json["embeddings"]]

    def tokens(self, reply):
        return (reply.get("usageMetadata") or {}).get("promptTokenCount")


class OllamaEmbeddings(Embeddings):
    path = "/api/embed"
    kind = "ollama"

    def as_openai(self, request):
        return {"truncate": False} | super().as_openai(request)

    def vectors(self, recording):
        return recording.reply.json["embeddings"]

    def tokens(self, reply):
        return reply.get("prompt_eval_count")


class Rerank(Protocol):
    name = task = "rerank"
    path = "/rerank"

    def ask(self, recording, model):
        return {"url": "/v1/rerank", "json": recording.request.json | {"model": model}}

    def compare_request(self, recording, played):
        """Natterjack asks for every score, and picks the best itself."""
        sides = (without(body.json, "top_n", "return_documents") for body in (recording.request, played.sent))
        return differences("request", *sides)

    def compare_reply(self, recording, played):
        results = (body.json.get("results") or body.json["data"] for body in (recording.reply, played.reply))
        return differences("reply", *({one["index"]: one["relevance_score"] for one in side} for side in results))


def _vectors(reply, code):
    given = [item["embedding"] for item in sorted(reply["data"], key=lambda item: item.get("index", 0))]
    return [list(array(code, base64.b64decode(vector))) if isinstance(vector, str) else vector for vector in given]


def _summary(vector):
    floats = array("f", vector)
    return f"{len(floats)} numbers from {floats[:2].tolist()}, checksum {zlib.crc32(floats)}"
