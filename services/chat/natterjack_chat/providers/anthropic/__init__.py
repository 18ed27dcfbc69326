"""Anthropic's Messages API, and vendors that speak it."""

from typing import Any

from msgspec import Struct

from natterjack_chat.answer import Answer
from natterjack_chat.providers.anthropic.exchange import betas_of, body_and_reader
from natterjack_chat.providers.base import Listed, Provider
from natterjack_contracts.chat import ChatRequest, Credential
from natterjack_contracts.original import MESSAGES
from natterjack_protocols.anthropic.forward import forward_body
from natterjack_protocols.history import IMAGES, PDF

VERSION = "2023-06-01"


class ListedModel(Struct):
    id: str
    max_input_tokens: int | None = None
    max_tokens: int | None = None


class ModelList(Struct):
    data: list[ListedModel]


class AnthropicProvider(Provider):
    tasks = ("chat",)
    needs_max_tokens = True
    accepts = (*IMAGES, PDF)
    key_header = "x-api-key"
    price_list = "anthropic"

    def api_root(self, base_url: str) -> str:
        return f"{base_url.removesuffix('/v1')}/v1"

    def headers(self, own: Credential | None = None) -> dict[str, str]:
        return {"anthropic-version": VERSION} | super().headers(own)

    def protocols_for(self, request: ChatRequest, model: str) -> tuple[str, ...]:
        return (MESSAGES,)

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        stream = request.stream or self.settings.always_stream
        body, reader = body_and_reader(request, model, answer, stream=stream)
        await self.http.chat(self.url("messages"), self._headers_for(request), body, reader, stream=stream)

    async def count(self, request: ChatRequest, model: str) -> dict[str, Any]:
        body = forward_body(request, model, stream=False)
        body.pop("anthropic_beta", None)
        return await self.http.fetch(
            self.url("messages/count_tokens"), self._headers_for(request), body, dict[str, Any]
        )

    def _headers_for(self, request: ChatRequest) -> dict[str, str]:
        """The betas travel in a header."""
        headers = self.headers(request.credential)
        if betas := betas_of(request):
            headers["anthropic-beta"] = ",".join(filter(None, (headers.get("anthropic-beta"), *betas)))
        return headers

    async def list_models(self) -> list[Listed]:
        reply = await self.http.fetch(self.url("models", "limit=1000"), self.headers(), None, ModelList)
        return [Listed(model.id, "chat", model.max_input_tokens, model.max_tokens) for model in reply.data]
