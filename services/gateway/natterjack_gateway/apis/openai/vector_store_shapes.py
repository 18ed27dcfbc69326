"""What the Vector Stores API takes and gives."""

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from natterjack_contracts.errors import invalid
from natterjack_contracts.retrieval import MAX_QUERY_CHARACTERS, Attributes
from natterjack_gateway.pipeline.retrieval.search import SearchOptions
from natterjack_store.content.files import api_id
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.vector_stores import StoreEntry, VectorStore
from natterjack_store.vector_stores.entries import Addition
from natterjack_store.vector_stores.stores import Tally, expiry_of, has_expired

Text = Annotated[str, Meta(max_length=512)]
Labels = Annotated[dict[Annotated[str, Meta(max_length=64)], Text], Meta(max_length=16)]
TeamId = Annotated[str, Meta(pattern=r"^\w{1,64}$")]
FileIds = Annotated[list[str], Meta(max_length=2000)]
Status = Literal["in_progress", "completed", "failed", "cancelled"]
Query = Annotated[str, Meta(max_length=MAX_QUERY_CHARACTERS)]


class StaticChunks(Struct):
    max_chunk_size_tokens: Annotated[int, Meta(ge=100, le=4096)]
    chunk_overlap_tokens: Annotated[int, Meta(ge=0)]


class Chunking(Struct):
    type: Literal["auto", "static"]
    static: StaticChunks | None = None


class Expiry(Struct):
    anchor: Literal["last_active_at"]
    days: Annotated[int, Meta(ge=1, le=365)]


class StoreFileCreate(Struct):
    file_id: str
    attributes: Attributes | None = None
    chunking_strategy: Chunking | None = None

    def addition(self) -> Addition:
        if self.chunking_strategy is None or self.chunking_strategy.type == "auto":
            return Addition(self.file_id, self.attributes)
        if (cut := self.chunking_strategy.static) is None:
            raise invalid("chunking_strategy.static", "it is required.")
        if cut.chunk_overlap_tokens * 2 > cut.max_chunk_size_tokens:
            raise invalid("chunking_strategy.static.chunk_overlap_tokens", "it may be half of a chunk at most.")
        return Addition(self.file_id, self.attributes, cut.max_chunk_size_tokens, cut.chunk_overlap_tokens)


class StoreFileUpdate(Struct):
    attributes: Attributes | None


class BatchCreate(Struct):
    file_ids: FileIds = []
    files: Annotated[list[StoreFileCreate], Meta(max_length=2000)] = []
    attributes: Attributes | None = None
    chunking_strategy: Chunking | None = None

    def additions(self) -> list[Addition]:
        alike = [StoreFileCreate(file_id, self.attributes, self.chunking_strategy) for file_id in self.file_ids]
        return [file.addition() for file in (*alike, *self.files)]


class StoreCreate(Struct):
    name: Text | None = None
    description: Text | None = None
    file_ids: FileIds | None = None
    chunking_strategy: Chunking | None = None
    expires_after: Expiry | None = None
    metadata: Labels | None = None
    embedding_model: str | None = None
    team_id: str | None = None


class StoreUpdate(Struct):
    name: Text | UnsetType | None = UNSET
    expires_after: Expiry | UnsetType | None = UNSET
    metadata: Labels | UnsetType | None = UNSET
    embedding_model: Annotated[str, Meta(description="Rebuilds the store with this model.")] | None = None
    team_id: TeamId | UnsetType | None = UNSET

    def changes(self) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        if self.name is not UNSET:
            changes["name"] = self.name or ""
        if self.metadata is not UNSET:
            changes["labels"] = self.metadata or {}
        if self.expires_after is not UNSET:
            changes["idle_days"] = self.expires_after and self.expires_after.days
        if self.team_id is not UNSET:
            changes["team_id"] = self.team_id
        return changes


class StoreSearch(SearchOptions):
    query: Query | Annotated[list[Query], Meta(max_length=5)]
    rewrite_query: bool | None = None


class FileCounts(Struct):
    total: int
    in_progress: int = 0
    completed: int = 0
    failed: int = 0
    cancelled: int = 0

    @classmethod
    def of(cls, tally: Tally) -> "FileCounts":
        return cls(sum(tally.files.values()), **tally.files)


class Rebuild(Struct):
    status: Literal["in_progress", "failed"]
    embedding_model: str | None
    files_left: int
    error: str | None


class StoreObject(Struct):
    id: str
    name: str
    description: str | None
    created_at: int
    last_active_at: int
    status: str
    usage_bytes: int
    file_counts: FileCounts
    metadata: dict[str, str]
    expires_after: Expiry | None
    expires_at: int | None
    embedding_model: str | None
    rebuild: Rebuild | None
    team_id: str | None
    object: str = "vector_store"

    @classmethod
    def of(cls, store: VectorStore, tally: Tally) -> "StoreObject":
        counts, expiry, rebuild = FileCounts.of(tally), expiry_of(store), None
        if store.next_model:
            rebuild = Rebuild("in_progress", store.next_model, tally.waiting, None)
        elif store.rebuild_error:
            rebuild = Rebuild("failed", None, 0, store.rebuild_error)
        return cls(
            id=store.public_id,
            name=store.name,
            description=store.description,
            created_at=int(store.created_at.timestamp()),
            last_active_at=int(store.last_active_at.timestamp()),
            status="expired" if has_expired(store) else "in_progress" if counts.in_progress else "completed",
            usage_bytes=tally.size,
            file_counts=counts,
            metadata=store.labels,
            expires_after=Expiry("last_active_at", store.idle_days) if store.idle_days else None,
            expires_at=int(expiry.timestamp()) if expiry else None,
            embedding_model=store.model,
            rebuild=rebuild,
            team_id=store.team_id,
        )


class IndexingError(Struct):
    code: str
    message: str


class IndexingProgress(Struct):
    chunks: int | None
    embedded: int
    retrying_after: str | None  # what the last attempt failed with


class StoreFileObject(Struct):
    id: str
    vector_store_id: str
    created_at: int
    status: str
    usage_bytes: int
    last_error: IndexingError | None
    attributes: dict[str, Any]
    chunking_strategy: Chunking
    progress: IndexingProgress
    warnings: list[str]
    object: str = "vector_store.file"

    @classmethod
    def of(cls, store: VectorStore, entry: StoreEntry, file: StoredFile) -> "StoreFileObject":
        return cls(
            id=api_id(file),
            vector_store_id=store.public_id,
            created_at=int(entry.created_at.timestamp()),
            status=entry.status,
            usage_bytes=entry.size,
            last_error=IndexingError(entry.error_code, entry.error or "") if entry.error_code else None,
            attributes=entry.attributes,
            chunking_strategy=Chunking("static", StaticChunks(entry.chunk_tokens, entry.overlap_tokens)),
            progress=IndexingProgress(entry.chunks, entry.embedded, entry.error if entry.due_at else None),
            warnings=entry.warnings,
        )


class BatchObject(Struct):
    id: str
    vector_store_id: str
    created_at: int
    status: str
    file_counts: FileCounts
    object: str = "vector_store.files_batch"


class ChunkText(Struct):
    text: str
    page: int | None
    type: str = "text"


class SearchResult(Struct):
    file_id: str
    filename: str
    score: float
    attributes: dict[str, Any]
    content: list[ChunkText]


class SearchResults(Struct):
    search_query: list[str]
    data: list[SearchResult]
    has_more: bool = False
    next_page: None = None
    object: str = "vector_store.search_results.page"


class FileContent(Struct):
    data: list[ChunkText]
    has_more: bool = False
    next_page: None = None
    object: str = "vector_store.file_content.page"
