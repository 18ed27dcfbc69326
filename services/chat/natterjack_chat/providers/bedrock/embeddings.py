"""Each maker's embedding models have a body of their own."""

from typing import Any

from msgspec import Struct, field

from natterjack_contracts.chat import EmbeddingRequest
from natterjack_protocols.options import HINTS, present

COHERE_BATCH = 96
Body = dict[str, Any]


class NovaEmbedding(Struct):
    embedding: list[float]


class CohereEmbeddings(Struct):
    floats: list[list[float]] = field(name="float")


class Reply(Struct, rename="camel"):
    embedding: list[float] | None = None
    embeddings: list[list[float] | NovaEmbedding] | CohereEmbeddings | None = None
    input_text_token_count: int = 0

    @property
    def vectors(self) -> list[list[float]]:
        if isinstance(self.embeddings, CohereEmbeddings):
            return self.embeddings.floats
        listed = [one.embedding if isinstance(one, NovaEmbedding) else one for one in self.embeddings or ()]
        return [self.embedding] if self.embedding else listed


def bodies_for(request: EmbeddingRequest, texts: list[str], model: str) -> list[tuple[Body, int]]:
    """Each with its number of texts. No text is cut short unless the client asks for that."""
    extra = {name: value for name, value in present(**request.extra or {}).items() if name not in HINTS}
    if "cohere" in model:
        shared: Body = {"input_type": "search_document", "truncate": "NONE"} | extra
        shared |= present(output_dimension=request.dimensions)
        batches = (texts[start : start + COHERE_BATCH] for start in range(0, len(texts), COHERE_BATCH))
        return [(shared | {"texts": batch}, len(batch)) for batch in batches]
    if "nova" in model:
        cut = {"truncationMode": extra.pop("truncationMode", "NONE")}
        shared = {"embeddingPurpose": "GENERIC_INDEX"} | extra | present(embeddingDimension=request.dimensions)
        params = (shared | {"text": cut | {"value": text}} for text in texts)
        return [({"taskType": "SINGLE_EMBEDDING", "singleEmbeddingParams": one}, 1) for one in params]
    if "embed-image" in model and request.dimensions:
        extra["embeddingConfig"] = {"outputEmbeddingLength": request.dimensions}
    elif request.dimensions:
        extra["dimensions"] = request.dimensions
    return [(extra | {"inputText": text}, 1) for text in texts]
