"""Any server that speaks OpenAI's chat completions or its Responses API."""

from typing import Any

from msgspec.structs import replace

from natterjack_chat.answer import Answer
from natterjack_chat.providers.base import Listed, Provider, Vectors
from natterjack_chat.providers.http import Network
from natterjack_chat.providers.openai.embeddings import EmbeddingList, is_openais, vectors_in
from natterjack_chat.providers.openai.model_list import AnyModelList, models_in
from natterjack_chat.providers.openai.server_quirks import after_refusal, after_reply
from natterjack_chat.route_options import current_route
from natterjack_chat.tokens import as_texts
from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_contracts.original import CHAT, COMPLETIONS, RESPONSES
from natterjack_protocols.history import text_of
from natterjack_protocols.openai import completions
from natterjack_protocols.openai.abilities import (
    continues_text,
    hears_audio,
    lacks_responses,
    needs_responses,
    only_responses,
)
from natterjack_protocols.openai.chat.fitting import fit_body
from natterjack_protocols.openai.chat.forward import forward_body
from natterjack_protocols.openai.chat.profiles import PROFILES, Profile, profile_of
from natterjack_protocols.openai.chat.read_reply import CompletionReader
from natterjack_protocols.openai.chat.relay import CompletionRelay
from natterjack_protocols.openai.chat.write_request import build_body, refused_hints
from natterjack_protocols.openai.responses import forward as responses_forward
from natterjack_protocols.openai.responses import write_request as responses_request
from natterjack_protocols.openai.responses.read_reply import ResponseReader
from natterjack_protocols.openai.responses.relay import ResponseRelay
from natterjack_protocols.options import present
from natterjack_protocols.pins import Account
from natterjack_runtime.clouds.azure import azure_url
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.upstream import ProviderFailure


class OpenAIProvider(Provider):
    def __init__(self, name: str, settings: ProviderSettings, network: Network) -> None:
        self._profile = profile = PROFILES[settings.preset]
        self.accepts, self.key_header, self.price_list = profile.accepts, profile.key_header, profile.price_list
        super().__init__(name, settings, network)

    def url(self, path: str, query: str = "", model: str = "") -> str:
        return azure_url(self.settings, path, model) if self.settings.preset == "azure" else super().url(path, query)

    def accepts_for(self, model: str) -> tuple[str, ...]:
        return (*self.accepts, "audio/wav", "audio/mpeg") if hears_audio(model) else self.accepts

    def protocols_for(self, request: ChatRequest, model: str) -> tuple[str, ...]:
        settings, is_text = self.settings, request.original and request.original.protocol == COMPLETIONS
        first = (COMPLETIONS,) if is_text and continues_text(settings.preset, settings.base_url or "", model) else ()
        return first + self._chat_protocols_for(request, model)

    def reads_office_files(self, model: str) -> bool:
        return self.settings.preset == "openai" and self.settings.protocol != CHAT and not lacks_responses(model)

    def _chat_protocols_for(self, request: ChatRequest, model: str) -> tuple[str, ...]:
        chosen = self.settings.protocol
        if chosen == CHAT or not (chosen or self._profile.follows_client) or lacks_responses(model):
            return (CHAT,)
        is_clients = request.original is not None and request.original.protocol == RESPONSES
        return (RESPONSES, CHAT) if chosen or is_clients or needs_responses(request, model) else (CHAT, RESPONSES)

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        if answer.protocol == COMPLETIONS:
            body, url = completions.forward_body(request, model), self.url("completions", model=model)
            relay = completions.TextRelay(answer, body)
            await self.http.chat(url, self.headers(request.credential), body, relay, stream=request.stream)
            return
        if answer.protocol == RESPONSES:
            await self._respond(request, model, answer)
            return
        profile = profile_of(self.settings.preset, model, self.settings.max_tokens_field)
        about = "profile", answer.user_id, model
        known = profile = self.lessons.get(about) or profile
        tried = [profile]
        while True:
            try:
                reader = await self._complete(request, model, profile, answer)
                break
            except ProviderFailure as failure:
                if answer.output or (profile := after_refusal(profile, failure)) in tried:
                    raise
                tried.append(profile)
        if (profile := after_reply(profile, reader.reasoning_field)) is not known:
            self.lessons.learn(about, profile)

    async def count(self, request: ChatRequest, model: str) -> dict[str, Any]:
        body = responses_forward.forward_body(request, model, Account.of(self.name), lambda _: None, stream=False)
        return await self.http.fetch(self.url("responses/input_tokens"), self.headers(), body, dict[str, Any])

    async def _complete(self, request: ChatRequest, model: str, profile: Profile, answer: Answer) -> CompletionReader:
        settings = self.settings
        most = profile.most_unstreamed_tokens
        stream = request.stream or settings.always_stream or (most is not None and (request.max_tokens or 0) > most)
        request, own_fields = _apart_from_defaults(request)
        body = own_fields | (forward_body if request.original else build_body)(request, model, profile, stream=stream)
        fit_body(body, profile, answer.warn)
        last = request.messages[-1]
        if settings.prefill and last.role == "assistant" and (written := text_of(last.parts)):
            body["messages"][-1] |= profile.prefill_message
            body |= profile.prefill_body
            answer.expect_repeat(written if profile.repeats_prefill else "")
        reader = CompletionReader(answer, think_tags=settings.think_tags)
        outer = CompletionRelay(reader) if request.original else reader
        await self.http.chat(
            self.url("chat/completions", model=model), self.headers(request.credential), body, outer, stream=stream
        )
        return reader

    async def _respond(self, request: ChatRequest, model: str, answer: Answer) -> None:
        action = request.original.action if request.original else ""
        stream = (request.stream or self.settings.always_stream) and not action
        write = responses_forward.forward_body if request.original else responses_request.build_body
        body = write(request, model, answer.account, answer.warn, stream=stream)
        reader = ResponseReader(answer)
        outer = ResponseRelay(reader) if request.original else reader
        url = self.url(f"responses/{action}".rstrip("/"))
        await self.http.chat(url, self.headers(request.credential), body, outer, stream=stream)

    async def embed(self, request: EmbeddingRequest, model: str) -> Vectors:
        # Clients make token arrays with OpenAI's vocabulary, which means nothing to another maker's model.
        takes_tokens = self.settings.preset in (None, "openai", "azure") and is_openais(model)
        body: dict[str, Any] = present(**request.extra or {})
        for name in refused_hints(self._profile):
            body.pop(name, None)
        body |= {"model": model, "input": request.inputs if takes_tokens else await as_texts(request.inputs)}
        if request.dimensions:
            body[self._profile.renamed.get("dimensions", "dimensions")] = request.dimensions
        path = "embeddings" if self._base.endswith("/v1") else self._profile.embeddings_path
        reply = await self.http.fetch(self.url(path, model=model), self.headers(), body, EmbeddingList)
        return vectors_in(reply, self.name, model, request.extra or {})

    async def list_models(self) -> list[Listed]:
        if not self._profile.lists_models:
            return []
        listed = models_in(await self.http.fetch(self.url("models"), self.headers(), None, AnyModelList))
        if self.settings.protocol == CHAT and self._profile.follows_client:
            return [entry for entry in listed if not only_responses(entry.name)]
        return listed


def _apart_from_defaults(request: ChatRequest) -> tuple[ChatRequest, dict[str, Any]]:
    """A route's `defaults` are in this protocol already, so a translation from another must not leave them out."""
    if request.original or request.dialect == "openai" or not request.extra:
        return request, {}
    defaults = current_route().defaults
    own = {name: value for name, value in request.extra.items() if name in defaults and name != "thinking"}
    return replace(request, extra={name: value for name, value in request.extra.items() if name not in own}), own
