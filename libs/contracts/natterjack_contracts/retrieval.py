"""The jobs that index and search a user's documents, and the one that reranks."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from natterjack_contracts.jobs import Operation
from natterjack_contracts.usage import Usage

STARTER_EMBEDDER = "all-minilm-l6-v2"
MAX_QUERY_CHARACTERS = 4096
RERANKED_HITS, RERANKED_BYTES = 30, 4000  # how many a search gives to a reranker, and how much of each

Attribute: TypeAlias = (
    Annotated[str, Meta(max_length=512)] | bool | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | float
)
Attributes: TypeAlias = Annotated[dict[Annotated[str, Meta(max_length=64)], Attribute], Meta(max_length=16)]


class Filter(Struct, omit_defaults=True):
    """A comparison of one attribute, or `and` or `or` of other filters."""

    type: Literal["eq", "ne", "gt", "gte", "lt", "lte", "in", "nin", "and", "or"]
    key: str | None = None
    value: Attribute | Annotated[list[Attribute], Meta(max_length=1000)] | None = None
    filters: "list[Filter] | None" = None


class SplitRequest(Struct):
    entry_id: int
    lease: str
    pages: list[tuple[int | None, str]]


class StoreQuery(Struct, omit_defaults=True):
    store_id: int
    text: str
    limit: int = 10
    vector: bytes | None = None  # little-endian float32
    generation: int = 0  # of the vectors that `vector` can be compared with
    text_weight: float = 0.5  # the rest is the vectors'
    filter: Filter | None = None


class SearchPlan(Struct):
    """A search that the caller is allowed, and that lacks only its text."""

    stores: list[tuple[StoreQuery, str | None]]  # each with the model that embeds the text for it
    limit: int
    threshold: float
    reranker: str | None

    @property
    def embedding_models(self) -> set[str]:
        return {model for _, model in self.stores if model}

    @property
    def candidates(self) -> int:
        return max(self.limit, RERANKED_HITS) if self.reranker else self.limit


class Hit(Struct, omit_defaults=True):
    file_id: str
    filename: str
    text: str
    score: float
    place: int  # the chunk's number in its store
    page: int | None = None
    attributes: dict[str, Any] = {}


class RerankRequest(Struct, omit_defaults=True):
    model: str
    query: str
    documents: list[str]
    extra: dict[str, Any] | None = None


class Reranking(Struct):
    scores: list[float]  # one for each document, in their order
    usage: Usage
    route: str


SPLIT: Operation[SplitRequest, None, int] = Operation(
    "search", "split", request=SplitRequest, result=int, deadline_seconds=1800, metered=False
)
SEARCH_STORE: Operation[StoreQuery, None, list[Hit]] = Operation(
    "search", "store", request=StoreQuery, result=list[Hit], deadline_seconds=300, metered=False
)
RERANK: Operation[RerankRequest, None, Reranking] = Operation(
    "chat", "rerank", request=RerankRequest, result=Reranking, deadline_seconds=300
)
