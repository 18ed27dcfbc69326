"""Google's Gemini API."""

import re
from typing import Any
from urllib.parse import quote

from msgspec import Struct, field

from natterjack_chat.answer import Answer
from natterjack_chat.providers.base import Listed, Provider, Vectors, pack, task_by_name
from natterjack_chat.tokens import as_texts
from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_protocols.gemini.own_fields import stored_ids
from natterjack_protocols.gemini.read_reply import CandidateReader
from natterjack_protocols.gemini.write_request import build_body
from natterjack_protocols.history import PDF
from natterjack_protocols.options import known_extras, present
from natterjack_runtime.media.till import giving

EMBEDDING_BATCH = 100
_DRAWS = re.compile(r"-image|nano-banana")


class Embedding(Struct):
    values: list[float]


class EmbeddingUsage(Struct, rename="camel"):
    prompt_token_count: int = 0


class EmbeddingList(Struct, rename="camel"):
    embeddings: list[Embedding]
    usage_metadata: EmbeddingUsage = field(default_factory=EmbeddingUsage)  # only its newer models count


class ListedModel(Struct, rename="camel"):
    name: str
    input_token_limit: int | None = None
    output_token_limit: int | None = None
    supported_generation_methods: list[str] = field(default_factory=list)

    @property
    def task(self) -> str | None:
        if "embedContent" in self.supported_generation_methods:
            return "embedding"
        return task_by_name(self.name) if "generateContent" in self.supported_generation_methods else None


class ModelList(Struct):
    models: list[ListedModel] = field(default_factory=list)


class GeminiProvider(Provider):
    accepts = ("image/png", "image/jpeg", "image/webp", "image/heic", "image/heif", PDF, "audio/*", "video/*")
    key_header = "x-goog-api-key"
    price_list = "google"

    def api_root(self, base_url: str) -> str:
        return base_url if re.search(r"/v1\w*(/|$)", base_url) else f"{base_url}/v1beta"

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        stream = request.stream or self.settings.always_stream
        body = build_body(request, self.real_name(model), answer.warn)
        path = await self.path_for(request, model, body)
        url = self.url(f"{path}:streamGenerateContent", "alt=sse") if stream else self.url(f"{path}:generateContent")
        reader = CandidateReader(answer, shows_pictures=request.shows_pictures)
        if _DRAWS.search(self.real_name(model)):
            reader.expect_pictures()
        await self.http.chat(url, self.headers(request.credential), body, reader, stream=stream)

    async def path_for(self, request: ChatRequest, model: str, body: dict[str, Any]) -> str:
        """Where this body may be sent."""
        for name, param in stored_ids(body).items():
            self.check_shared(request, [name], param)
        return _path(model)

    async def embed(self, request: EmbeddingRequest, model: str) -> Vectors:
        extra = known_extras(request.extra, ("task_type", "title"))
        shared = present(
            model=_path(model),
            outputDimensionality=request.dimensions,
            taskType=extra.get("task_type"),
            title=extra.get("title"),
        )
        requests = [shared | {"content": {"parts": [{"text": text}]}} for text in await as_texts(request.inputs)]
        url = self.url(f"{_path(model)}:batchEmbedContents")
        vectors: list[bytes] = []
        tokens = 0
        for start in range(0, len(requests), EMBEDDING_BATCH):
            body = {"requests": requests[start : start + EMBEDDING_BATCH]}
            with giving(len(body["requests"])):
                reply = await self.http.fetch(url, self.headers(), body, EmbeddingList)
            vectors += [pack(embedding.values) for embedding in reply.embeddings]
            tokens += reply.usage_metadata.prompt_token_count
        return Vectors(vectors, tokens or None)

    async def list_models(self) -> list[Listed]:
        reply = await self.http.fetch(self.url("models", "pageSize=1000"), self.headers(), None, ModelList)
        return [
            Listed(model.name.removeprefix("models/"), model.task, model.input_token_limit, model.output_token_limit)
            for model in reply.models
        ]


def _path(model: str) -> str:
    return quote(model if model.startswith(("models/", "tunedModels/")) else f"models/{model}")
