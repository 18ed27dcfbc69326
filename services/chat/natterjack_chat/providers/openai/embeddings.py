"""The reply of a compatible server's /embeddings."""

from array import array
from typing import Any

from msgspec import Struct

from natterjack_chat.providers.base import Vectors, pack
from natterjack_protocols.draft import Report
from natterjack_protocols.openai.chat.shapes import ReportedUsage
from natterjack_runtime.upstream import broken

LARGEST_NUMBER = 1e6  # bytes of another type, read as floats, soon pass this
_BYTE_TYPES = {"int8": "b", "binary": "b", "uint8": "B", "ubinary": "B"}


class Embedding(Struct):
    embedding: list[float] | bytes
    index: int = 0


class _Usage(ReportedUsage):
    cost: Any = None


class EmbeddingList(Struct):
    data: list[Embedding]
    usage: _Usage | None = None


def is_openais(model: str) -> bool:
    return model.startswith(("text-embedding-3-", "text-embedding-ada-"))


def vectors_in(reply: EmbeddingList, provider: str, model: str, options: dict[str, Any]) -> Vectors:
    """Base64 does not say what it holds. Perplexity's has a signed byte for each number, and others' what was asked."""
    code = _BYTE_TYPES.get(str(options.get("output_dtype")), "b" if "pplx-embed" in model else "f")
    given = [item.embedding for item in sorted(reply.data, key=lambda item: item.index)]
    vectors = [pack(vector) if isinstance(vector, list) else _as_floats(vector, code, provider) for vector in given]
    usage = reply.usage or _Usage()
    return Vectors(vectors, usage.prompt_tokens or usage.total_tokens, Report("chat", {"usage": {"cost": usage.cost}}))


def _as_floats(data: bytes, code: str, provider: str) -> bytes:
    if code != "f":
        return pack(array(code, data))
    if len(data) % 4 or not sum(map(abs, array("f", data))) < LARGEST_NUMBER:  # written so that NaN fails too
        raise broken(provider, "sent base64 vectors that are not 32-bit floats")
    return data
