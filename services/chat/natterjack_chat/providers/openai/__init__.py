"""Any server that speaks OpenAI's chat completions."""

from typing import Any

from msgspec import Struct

from natterjack_chat.answer import Answer
from natterjack_chat.providers.base import Listed, Provider, Vectors, pack, task_by_name
from natterjack_chat.providers.http import Network
from natterjack_chat.tokens import as_texts
from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_protocols.history import text_of
from natterjack_protocols.openai.chat.profiles import PROFILES, profile_of
from natterjack_protocols.openai.chat.read_reply import CompletionReader
from natterjack_protocols.openai.chat.shapes import ReportedUsage
from natterjack_protocols.openai.chat.write_request import build_body
from natterjack_protocols.options import present
from natterjack_runtime.settings.models import ProviderSettings


class Embedding(Struct):
    embedding: list[float] | bytes
    index: int = 0


class EmbeddingList(Struct):
    data: list[Embedding]
    usage: ReportedUsage | None = None


class ListedModel(Struct):
    id: str
    created: float | None = None
    # OpenRouter's, Groq's, Mistral's and vLLM's names for one thing.
    context_length: int | None = None
    context_window: int | None = None
    max_context_length: int | None = None
    max_model_len: int | None = None


class ModelList(Struct):
    data: list[ListedModel]


class OpenAIProvider(Provider):
    def __init__(self, name: str, settings: ProviderSettings, network: Network) -> None:
        self._profile = profile = PROFILES[settings.preset]
        self.accepts, self.key_header, self.price_list = profile.accepts, profile.key_header, profile.price_list
        super().__init__(name, settings, network)
        self._chat_url = self.url("chat/completions")

    def api_root(self, base_url: str) -> str:
        only_the_host = base_url.count("/") == 2
        return f"{base_url}/openai/v1" if self.settings.preset == "azure" and only_the_host else base_url

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        settings = self.settings
        profile = profile_of(settings.preset, model, settings.max_tokens_field)
        stream = request.stream or settings.always_stream
        body = build_body(request, model, profile, stream=stream)
        last = request.messages[-1]
        if settings.prefill and last.role == "assistant" and (written := text_of(last.parts)):
            body["messages"][-1] |= profile.prefill_message
            body |= profile.prefill_body
            answer.expect_repeat(written if profile.repeats_prefill else "")
        reader = CompletionReader(answer, think_tags=settings.think_tags)
        await self.http.chat(self._chat_url, self.headers(request.credential), body, reader, stream=stream)

    async def embed(self, request: EmbeddingRequest, model: str) -> Vectors:
        # Clients make token arrays with OpenAI's vocabulary, which means nothing to another maker's model.
        takes_tokens = self.settings.preset in (None, "openai", "azure")
        body: dict[str, Any] = present(**request.extra or {})
        body |= {"model": model, "input": request.inputs if takes_tokens else await as_texts(request.inputs)}
        if request.dimensions:
            body[self._profile.renamed.get("dimensions", "dimensions")] = request.dimensions
        reply = await self.http.fetch(self.url("embeddings"), self.headers(), body, EmbeddingList)
        vectors = [item.embedding for item in sorted(reply.data, key=lambda item: item.index)]
        tokens = (reply.usage.prompt_tokens or reply.usage.total_tokens) if reply.usage else None
        return Vectors([vector if isinstance(vector, bytes) else pack(vector) for vector in vectors], tokens)

    async def list_models(self) -> list[Listed]:
        if not self._profile.lists_models:
            return []
        reply = await self.http.fetch(self.url("models"), self.headers(), None, ModelList)
        return [
            Listed(
                m.id,
                task_by_name(m.id),
                m.context_length or m.context_window or m.max_context_length or m.max_model_len,
            )
            for m in sorted(reply.data, key=lambda model: -(model.created or 0))
        ]
