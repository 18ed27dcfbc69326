"""Ollama's own API."""

from msgspec import Struct

from natterjack_chat.answer import Answer
from natterjack_chat.providers.base import Listed, Provider, Vectors, pack, task_by_name
from natterjack_chat.tokens import as_texts
from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_protocols.ollama.read_reply import LineReader
from natterjack_protocols.ollama.write_request import build_body
from natterjack_protocols.options import known_extras, present


class EmbeddingList(Struct):
    embeddings: list[list[float]]
    prompt_eval_count: int | None = None


class ListedModel(Struct):
    name: str


class ModelList(Struct):
    models: list[ListedModel] | None = None


class OllamaProvider(Provider):
    accepts = ("image/png", "image/jpeg", "image/webp")

    def api_root(self, base_url: str) -> str:
        return f"{base_url.removesuffix('/v1').removesuffix('/api')}/api"

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        stream = request.stream or self.settings.always_stream
        body = build_body(request, model, stream=stream, warn=answer.warn)
        if any(tool.strict for tool in request.tools or ()):
            answer.warn("Ollama does not enforce 'strict' on a tool's arguments.")
        reader = LineReader(answer, think_tags=self.settings.think_tags)
        await self.http.chat(self.url("chat"), self.headers(request.credential), body, reader, stream=stream)

    async def embed(self, request: EmbeddingRequest, model: str) -> Vectors:
        # By default it cuts a long input in silence.
        body = {"truncate": False} | known_extras(request.extra, ("truncate", "keep_alive", "options"))
        body |= present(model=model, input=await as_texts(request.inputs), dimensions=request.dimensions)
        reply = await self.http.fetch(self.url("embed"), self.headers(), body, EmbeddingList)
        return Vectors([pack(vector) for vector in reply.embeddings], reply.prompt_eval_count)

    async def list_models(self) -> list[Listed]:
        reply = await self.http.fetch(self.url("tags"), self.headers(), None, ModelList)
        return [Listed(model.name, task_by_name(model.name)) for model in reply.models or ()]
