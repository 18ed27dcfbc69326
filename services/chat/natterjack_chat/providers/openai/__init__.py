"""Any server that speaks OpenAI's chat completions."""

from typing import Any

from natterjack_chat.answer import Answer
from natterjack_chat.providers.base import Listed, Provider, Vectors
from natterjack_chat.providers.http import Network
from natterjack_chat.providers.openai.embeddings import EmbeddingList, is_openais, vectors_in
from natterjack_chat.providers.openai.model_list import AnyModelList, models_in
from natterjack_chat.tokens import as_texts
from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_protocols.history import text_of
from natterjack_protocols.openai.chat.profiles import PROFILES, profile_of
from natterjack_protocols.openai.chat.read_reply import CompletionReader
from natterjack_protocols.openai.chat.write_request import build_body
from natterjack_protocols.options import present
from natterjack_runtime.settings.models import ProviderSettings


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
        takes_tokens = self.settings.preset in (None, "openai", "azure") and is_openais(model)
        body: dict[str, Any] = present(**request.extra or {})
        body |= {"model": model, "input": request.inputs if takes_tokens else await as_texts(request.inputs)}
        if request.dimensions:
            body[self._profile.renamed.get("dimensions", "dimensions")] = request.dimensions
        reply = await self.http.fetch(self.url("embeddings"), self.headers(), body, EmbeddingList)
        return vectors_in(reply, self.name, model, request.extra or {})

    async def list_models(self) -> list[Listed]:
        if not self._profile.lists_models:
            return []
        return models_in(await self.http.fetch(self.url("models"), self.headers(), None, AnyModelList))
