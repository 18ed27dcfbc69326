"""Google Vertex AI: Gemini, Claude and embeddings."""

import re
from typing import Any
from urllib.parse import quote

from msgspec import Struct, field

from natterjack_chat.answer import Answer
from natterjack_chat.providers.anthropic import AnthropicProvider
from natterjack_chat.providers.anthropic.exchange import Body, CloudBetas, body_and_reader, usual_betas
from natterjack_chat.providers.base import Listed, Vectors
from natterjack_chat.providers.batches import embed_in_batches
from natterjack_chat.providers.gemini import Embedding, EmbeddingUsage, GeminiProvider
from natterjack_chat.providers.stored import texts_under
from natterjack_chat.tokens import as_texts
from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_contracts.errors import Code
from natterjack_contracts.original import MESSAGES
from natterjack_protocols.anthropic.forward import forward_body
from natterjack_protocols.options import known_extras, present
from natterjack_runtime.clouds.google import GoogleSigner
from natterjack_runtime.upstream import ProviderFailure

ANTHROPIC_VERSION = "vertex-2023-10-16"
BATCH_TEXTS, BATCH_BYTES = 250, 20_000  # it takes 20,000 tokens in a request, and no token is shorter than a byte
_STORES = ("fileuri", "datastore", "engine", "ragcorpus", "ragcorpora", "cachedcontent", "apikeysecretversion")
_IS_PUBLIC = re.compile(r"https?://(?![^/]*storage\.(cloud\.google|googleapis)\.com)", re.I)


class Statistics(Struct):
    token_count: float = 0


class Predicted(Embedding):
    statistics: Statistics = field(default_factory=Statistics)


class Prediction(Struct):
    embeddings: Predicted


class Predictions(Struct):
    predictions: list[Prediction]


class EmbeddedContent(Struct, rename="camel"):
    embedding: Embedding
    usage_metadata: EmbeddingUsage = field(default_factory=EmbeddingUsage)


class VertexProvider(GeminiProvider):
    def api_root(self, base_url: str) -> str:
        return base_url if re.search(r"/v1\w*(/|$)", base_url) else f"{base_url}/v1beta1"

    def accepts_for(self, model: str) -> tuple[str, ...]:
        return AnthropicProvider.accepts if self._is_claude(model) else self.accepts

    def protocols_for(self, request: ChatRequest, model: str) -> tuple[str, ...]:
        return (MESSAGES if self._is_claude(model) else "gemini",)

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        if answer.protocol != MESSAGES:
            await super().complete(request, model, answer)
            return
        stream = request.stream or self.settings.always_stream
        body, reader = body_and_reader(request, self.real_name(model), answer, stream=stream)
        del body["model"]
        body["anthropic_version"] = ANTHROPIC_VERSION
        url = await self._claude_url(model, "streamRawPredict" if stream else "rawPredict")

        async def send(betas: list[str]) -> None:
            await self.http.chat(url, self._with_betas(request, betas), body, reader, stream=stream)

        await CloudBetas(request, model, self.lessons, answer.user_id).ask(body, answer, send)

    async def count(self, request: ChatRequest, model: str) -> dict[str, Any]:
        body = forward_body(request, model, stream=False) | {"anthropic_version": ANTHROPIC_VERSION}
        headers = self._with_betas(request, usual_betas(request))
        return await self.http.fetch(
            await self._claude_url("count-tokens", "rawPredict"), headers, body, dict[str, Any]
        )

    async def path_for(self, request: ChatRequest, model: str, body: Body) -> str:
        self.check_shared(request, (name for name in texts_under(body, _STORES) if not _IS_PUBLIC.match(name)))
        return await self._path(model, "google")

    async def embed(self, request: EmbeddingRequest, model: str) -> Vectors:
        extra = known_extras(request.extra, ("task_type", "title", "auto_truncate"))
        texts, path = await as_texts(request.inputs), await self._path(model, "google")
        cuts = extra.pop("auto_truncate", False)  # by default, it would cut a long text and not fail

        async def embed_content(body: Body) -> tuple[list[list[float]], int]:
            reply = await self.http.fetch(self.url(f"{path}:embedContent"), self.headers(), body, EmbeddedContent)
            return [reply.embedding.values], reply.usage_metadata.prompt_token_count

        async def predict(body: Body) -> tuple[list[list[float]], int]:
            reply = await self.http.fetch(self.url(f"{path}:predict"), self.headers(), body, Predictions)
            made = [prediction.embeddings for prediction in reply.predictions]
            return [one.values for one in made], round(sum(one.statistics.token_count for one in made))

        options = present(outputDimensionality=request.dimensions)
        if re.search(r"gemini-embedding-(?!001)\d|maas", model):
            options |= present(taskType=extra.get("task_type"), title=extra.get("title"), autoTruncate=cuts or None)
            options = present(embedContentConfig=options or None)
            bodies = [(options | {"content": {"parts": [{"text": text}]}}, 1) for text in texts]
            return await embed_in_batches(bodies, embed_content)
        shared: Body = {"parameters": options | {"autoTruncate": cuts}}
        batches = _batches(texts, 1 if "gemini" in model else BATCH_TEXTS)
        bodies = [(shared | {"instances": [extra | {"content": text} for text in one]}, len(one)) for one in batches]
        return await embed_in_batches(bodies, predict)

    async def list_models(self) -> list[Listed]:
        return []  # its list holds every model on offer, not those that a project can call

    def _is_claude(self, model: str) -> bool:
        return "claude" in self.real_name(model)

    def _with_betas(self, request: ChatRequest, betas: list[str]) -> dict[str, str]:
        return self.headers(request.credential) | ({"anthropic-beta": ",".join(betas)} if betas else {})

    async def _claude_url(self, model: str, action: str) -> str:
        return self.url(f"{await self._path(model, 'anthropic')}:{action}").replace("/v1beta1/", "/v1/", 1)

    async def _path(self, model: str, publisher: str) -> str:
        """A model may also be named by its path, such as a tuned model's `endpoints/123`."""
        path = quote(model if "/" in model else f"publishers/{publisher}/models/{model}", safe="/@")
        if path.startswith("projects/") or "/projects/" in self._base:
            return path
        project = self.settings.project
        if project is None and isinstance(self.signer, GoogleSigner):
            await self.signer.token_headers()
            if (project := self.signer.project) is None:
                message = f"Provider '{self.name}' needs a `project` in its settings, as its credentials name none."
                raise ProviderFailure(Code.PROVIDER_ERROR, message)
        # An API key knows its own project.
        return f"projects/{quote(project)}/locations/{self.settings.location or 'global'}/{path}" if project else path


def _batches(texts: list[str], most: int) -> list[list[str]]:
    batches: list[list[str]] = []
    size = 0
    for text in texts:
        size += (own := len(text.encode()))
        if not batches or len(batches[-1]) == most or size > BATCH_BYTES:
            batches.append([])
            size = own
        batches[-1].append(text)
    return batches
