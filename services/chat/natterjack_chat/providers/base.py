"""What a provider kind is."""

import copy
import re
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any, ClassVar, NamedTuple, Self

from natterjack_chat.answer import Answer
from natterjack_chat.lessons import Lessons
from natterjack_chat.providers.http import Http, Network
from natterjack_contracts.chat import ChatRequest, Credential, EmbeddingRequest
from natterjack_contracts.errors import invalid
from natterjack_protocols.draft import Report
from natterjack_protocols.options import Unsupported
from natterjack_runtime.clouds import signer_for
from natterjack_runtime.settings.models import ProviderSettings

_EMBEDS = re.compile(r"embed|(^|/)(bge|e5|gte)-|minilm", re.I)
_NEITHER = re.compile(
    r"whisper|tts|transcribe|dall-e|gpt-image|imagen|sora|realtime|moderation|rerank|ocr|^(davinci|babbage)|"
    r"turbo-instruct|gpt-live|(^|-)native-audio|grok-imagine|grok-\d-image",
    re.I,
)


class Listed(NamedTuple):
    """A model in a provider's own list."""

    name: str
    task: str | None  # None for what this worker can't serve
    context_tokens: int | None = None
    max_output_tokens: int | None = None


class Vectors(NamedTuple):
    vectors: list[bytes]
    tokens: int | None
    report: Report | None = None


def task_by_name(model: str) -> str | None:
    """Most lists don't say what a model is for."""
    return "embedding" if _EMBEDS.search(model) else None if _NEITHER.search(model) else "chat"


def pack(vector: Iterable[float]) -> bytes:
    return array("f", vector).tobytes()


class Provider(ABC):
    tasks: ClassVar[tuple[str, ...]] = ("chat", "embedding")
    needs_max_tokens: ClassVar[bool] = False  # it is given the model's longest answer when the client names no limit
    accepts: tuple[str, ...] = ()
    key_header = "Authorization"
    price_list: str | None = None  # its id in genai-prices; "" asks to find it by address or model name

    def __init__(self, name: str, settings: ProviderSettings, network: Network) -> None:
        self.name = name
        self.settings = settings
        self.lessons = Lessons()
        self.known_as: dict[str, str] = {}  # each `priced_as`, which tells what a deployment's own name stands for
        self.signer = signer_for(name, settings)
        self.http = Http(name, settings, network, self.signer)
        base, mark, query = (settings.base_url or "").partition("?")
        self._base, self._query = self.api_root(base.rstrip("/")), mark + query
        self._headers = self._headers_with(settings.api_key, settings.headers)

    def api_root(self, base_url: str) -> str:
        return base_url

    def url(self, path: str, query: str = "") -> str:
        return f"{self._base}/{path}{self._query}{query and ('&' if self._query else '?')}{query}"

    def headers(self, own: Credential | None = None) -> dict[str, str]:
        if own is None:
            return self._headers
        if not f"{own.api_key}{own.cookie}".isprintable():
            raise invalid("credential", "it holds a line break or a control character.")
        if self.signer and not own.api_key:
            raise invalid("credential", "this provider needs an API key.")
        ours = ("authorization", "cookie", self.key_header.lower())
        others = {name: value for name, value in self.settings.headers.items() if name.lower() not in ours}
        return self._headers_with(own.api_key, others | ({"Cookie": own.cookie} if own.cookie else {}))

    def with_account(self, own: Credential) -> Self:
        """This provider as a user's own account sees it."""
        provider = copy.copy(self)
        provider._headers = self.headers(own)
        return provider

    def check(self, model: str, task: str) -> str | None:
        """Says why, when it is plain at start-up that `model` can't work."""
        return None if task in self.tasks else f"provider '{self.name}' serves no {task} models"

    def accepts_for(self, model: str) -> tuple[str, ...]:
        return self.accepts

    def real_name(self, model: str) -> str:
        return self.known_as.get(model, model)

    def check_shared(self, request: ChatRequest, stored: Iterable[str], param: str = "messages") -> None:
        """A cloud reads what a request names with the operator's rights, so only what they share may be named."""
        for name in () if request.credential else stored:
            if not any(fnmatchcase(name, pattern) for pattern in self.settings.shared_ids):
                raise Unsupported(param, f"'{name[:200]}' is not among the provider's `shared_ids`")

    def reads_office_files(self, model: str) -> bool:
        """When it is asked through the Responses API."""
        return False

    def protocols_for(self, request: ChatRequest, model: str) -> tuple[str, ...]:
        """The one to ask in, and any other to try when the server lacks that or asks for it."""
        return (self.settings.kind,)

    @abstractmethod
    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        """The request has an `original` only when that is in `answer.protocol`, and is to be forwarded."""

    async def count(self, request: ChatRequest, model: str) -> dict[str, Any]:
        """The provider's own reply on the `input_tokens` of a request that can be forwarded."""
        return {}

    async def embed(self, request: EmbeddingRequest, model: str) -> Vectors:
        raise Unsupported("model", "it makes no embeddings")

    async def list_models(self) -> list[Listed]:
        return []

    async def close(self) -> None:
        if self.signer:
            self.signer.close()

    def _headers_with(self, key: str | None, others: dict[str, str]) -> dict[str, str]:
        headers = {"Content-Type": "application/json", **others}
        if key:
            headers[self.key_header] = f"Bearer {key}" if self.key_header == "Authorization" else key
        return headers
