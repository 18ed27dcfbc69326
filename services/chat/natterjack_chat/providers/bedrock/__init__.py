"""Amazon Bedrock: Anthropic's own protocol between its clients and Claude, and Converse for all else."""

import base64
import re
from typing import Any
from urllib.parse import quote

from natterjack_chat.answer import Answer
from natterjack_chat.providers.anthropic.exchange import Body, CloudBetas, body_and_reader, usual_betas
from natterjack_chat.providers.base import Provider, Vectors
from natterjack_chat.providers.batches import embed_in_batches
from natterjack_chat.providers.bedrock.embeddings import Reply, bodies_for
from natterjack_chat.providers.bedrock.event_stream import EventStream
from natterjack_chat.providers.http import Network
from natterjack_chat.providers.stored import texts_under
from natterjack_chat.tokens import as_texts
from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_contracts.original import MESSAGES
from natterjack_protocols.anthropic.forward import forward_body
from natterjack_protocols.anthropic.write_request import DEFAULT_MAX_TOKENS, wants_any_json
from natterjack_protocols.bedrock.families import CLAUDE, CONVERSE, family_of
from natterjack_protocols.bedrock.read_reply import ConverseReader
from natterjack_protocols.bedrock.write_request import build_body
from natterjack_protocols.framing import encode_json
from natterjack_protocols.options import present
from natterjack_runtime.clouds.signer import require_extra
from natterjack_runtime.settings.models import ProviderSettings

ANTHROPIC_VERSION = "bedrock-2023-05-31"
_GEOGRAPHY = re.compile(r"^[a-z-]+\.(?=anthropic\.)")


class BedrockProvider(Provider):
    price_list = "aws"

    def __init__(self, name: str, settings: ProviderSettings, network: Network) -> None:
        require_extra("aws", f"providers.{name}")  # its streams need it, even with an API key
        super().__init__(name, settings, network)

    def accepts_for(self, model: str) -> tuple[str, ...]:
        return family_of(self.real_name(model)).accepts

    def protocols_for(self, request: ChatRequest, model: str) -> tuple[str, ...]:
        is_anthropics = request.dialect == "anthropic" and family_of(self.real_name(model)) is CLAUDE
        return (MESSAGES if is_anthropics else CONVERSE,)

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        stream = request.stream or self.settings.always_stream
        await (self._invoke_claude if answer.protocol == MESSAGES else self._converse)(request, model, answer, stream)

    async def count(self, request: ChatRequest, model: str) -> dict[str, Any]:
        body = forward_body(request, self.real_name(model), stream=False)
        body = {"max_tokens": DEFAULT_MAX_TOKENS} | _for_claude(body, usual_betas(request))
        asked = {"input": {"invokeModel": {"body": base64.b64encode(encode_json(body)).decode()}}}
        url = self._url(_GEOGRAPHY.sub("", model), "count-tokens")  # it counts for a model, not for a profile
        reply = await self.http.fetch(url, self.headers(), asked, dict[str, Any])
        return {"input_tokens": reply.get("inputTokens")}

    async def embed(self, request: EmbeddingRequest, model: str) -> Vectors:
        async def ask(body: Body) -> tuple[list[list[float]], int]:
            reply, headers = await self.http.fetch_with_headers(self._url(model, "invoke"), self.headers(), body, Reply)
            counted = headers.get("X-Amzn-Bedrock-Input-Token-Count", "")
            return reply.vectors, reply.input_text_token_count or (int(counted) if counted.isdecimal() else 0)

        return await embed_in_batches(bodies_for(request, await as_texts(request.inputs), self.real_name(model)), ask)

    async def _converse(self, request: ChatRequest, model: str, answer: Answer, stream: bool) -> None:
        body = build_body(request, self.real_name(model), answer.warn)
        self.check_shared(request, texts_under(body, ("uri",)))
        last = body["messages"][-1]
        if last["role"] == "assistant" and isinstance(text := last["content"][-1].get("text"), str):
            last["content"][-1] = {"text": text.rstrip()}  # a prefill can't end in white space
            answer.expect_repeat(text[len(text.rstrip()) :])
        reader = ConverseReader(answer, family_of(self.real_name(model)).mark, json_only=wants_any_json(request))
        url, frames = self._url(model, "converse-stream" if stream else "converse"), EventStream() if stream else None
        await self.http.chat(url, self.headers(request.credential), body, reader, stream=stream, frames=frames)

    async def _invoke_claude(self, request: ChatRequest, model: str, answer: Answer, stream: bool) -> None:
        body, reader = body_and_reader(request, self.real_name(model), answer, stream=stream)
        url = self._url(model, "invoke-with-response-stream" if stream else "invoke")

        async def send(betas: list[str]) -> None:
            headers, frames = self.headers(request.credential), EventStream() if stream else None
            await self.http.chat(url, headers, _for_claude(body, betas), reader, stream=stream, frames=frames)

        await CloudBetas(request, model, self.lessons, answer.user_id).ask(body, answer, send)

    def _url(self, model: str, action: str) -> str:
        return self.url(f"model/{quote(model, safe='')}/{action}")


def _for_claude(body: Body, betas: list[str]) -> Body:
    """The address names the model and says whether to stream."""
    kept = {name: value for name, value in body.items() if name not in ("model", "stream", "anthropic_beta")}
    return kept | present(anthropic_version=ANTHROPIC_VERSION, anthropic_beta=betas or None)
