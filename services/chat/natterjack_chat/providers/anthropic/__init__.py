"""Anthropic's Messages API, and vendors that speak it."""

from msgspec import Struct

from natterjack_chat.answer import Answer
from natterjack_chat.providers.base import Listed, Provider
from natterjack_contracts.chat import ChatRequest, Credential
from natterjack_protocols.anthropic.read_reply import MessageReader
from natterjack_protocols.anthropic.write_request import build_body, trim_prefill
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

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        stream = request.stream or self.settings.always_stream
        body = build_body(request, model, stream=stream)
        answer.expect_repeat(trim_prefill(body["messages"]))
        headers = self.headers(request.credential)
        if isinstance(betas := body.pop("anthropic_beta", None), list):
            names = [name for name in (headers.get("anthropic-beta"), *betas) if isinstance(name, str)]
            headers["anthropic-beta"] = ",".join(filter(str.isprintable, names))
        await self.http.chat(self.url("messages"), headers, body, MessageReader(answer), stream=stream)

    async def list_models(self) -> list[Listed]:
        reply = await self.http.fetch(self.url("models", "limit=1000"), self.headers(), None, ModelList)
        return [Listed(model.id, "chat", model.max_input_tokens, model.max_tokens) for model in reply.data]
