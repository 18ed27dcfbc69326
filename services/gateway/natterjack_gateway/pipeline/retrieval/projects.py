"""A project's documents for a model: whole when they fit its context, and else their best passages."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.chat import ChatEvent, ChatRequest, Grounding, Notice, Source
from natterjack_contracts.errors import Failure
from natterjack_contracts.messages import FilePart, TextPart
from natterjack_contracts.retrieval import MAX_QUERY_CHARACTERS, SEARCH_STORE, Filter, Hit
from natterjack_gateway.pipeline.attachments import text_of_file
from natterjack_gateway.pipeline.files import LARGEST_FILES_AT_ONCE, load_file
from natterjack_gateway.pipeline.fitting import estimate_tokens, free_tokens
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.retrieval.embedding import store_model
from natterjack_gateway.pipeline.retrieval.indexer import indexing_urgently
from natterjack_gateway.pipeline.retrieval.search import HybridWeights, RankingOptions, SearchOptions, search_store
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.vector_stores import StoreEntry, VectorStore
from natterjack_store.vector_stores import of_projects
from natterjack_store.vector_stores.entries import entries_for

PASSAGES = 10
FILE_TOKENS = 40  # around each file's text
SPLITTING_SECONDS = 60
FOLLOW_UP_WORDS = 8  # a question this short leans on the one before
MAX_NAMED_FAILURES = 5
_INSTRUCTION = (
    "The project's files are too long to read whole, so these are the passages that best match the question. "
    "Cite each that you use by its label in square brackets. If they don't hold the answer, say so."
)
_KEYWORDS_ONLY = RankingOptions(hybrid_search=HybridWeights(embedding_weight=0))


@dataclass
class ProjectText:
    """What stands in for a project's documents. It is a file and not text, so that no web search takes its words."""

    part: FilePart
    events: list[ChatEvent] = field(default_factory=list)
    is_searched: bool = False

    def add_to(self, request: ChatRequest) -> None:
        """Passages stand by their question. Whole files stand at the start, where a provider's cache can keep them."""
        turns = [message for message in request.messages if message.role == "user"]
        for turn in turns[-1:] if self.is_searched else turns[:1]:
            turn.parts.insert(0, self.part)


def documents_among(files: Sequence[StoredFile], model: ModelInfo) -> list[StoredFile]:
    """A picture or a recording that the model takes as it is always goes whole."""
    return [
        f for f in files if not (f.media_type.startswith(("image/", "audio/", "video/")) and model.reads(f.media_type))
    ]


async def condense(
    pipeline: Pipeline, request: ChatRequest, model: ModelInfo, files: Sequence[StoredFile], attachments: int
) -> ProjectText | None:
    """None when `files` fit as they are, in that many `attachments`. They are of one project, and not in `request`."""
    settings = pipeline.gateway.settings
    if not files or SEARCH_STORE.worker not in pipeline.gateway.jobs.fleet.serving:
        return None
    room = free_tokens(request, model)
    room = settings.conversion.attachment_tokens if room is None else room
    texts = await _whole_texts(pipeline, files, room)
    if texts is None:
        return await _passages(pipeline, request, files, room)
    too_large = sum(file.size for file in files) > LARGEST_FILES_AT_ONCE * settings.files.max_megabytes << 20
    if too_large or len(files) > attachments:
        return ProjectText(_as_file("project files.txt", texts))
    return None


async def _whole_texts(pipeline: Pipeline, files: Sequence[StoredFile], room: int) -> list[str] | None:
    """None as soon as they don't fit."""
    texts = []
    for file in files:
        conversion = await text_of_file(pipeline, await load_file(pipeline, file.id))
        texts.append(f"[{file.name}]\n{conversion.with_warnings()}")
        if (room := room - estimate_tokens(texts[-1]) - FILE_TOKENS) < 0:
            return None
    return texts


async def _passages(pipeline: Pipeline, request: ChatRequest, files: Sequence[StoredFile], room: int) -> ProjectText:
    caller, project_id, ids = pipeline.principal.caller, files[0].project_id, [file.id for file in files]
    assert project_id
    store = await pipeline.gateway.database.write(
        of_projects.index_project, caller.user_id, project_id, ids, store_model(pipeline), caller.key_id
    )
    with indexing_urgently():
        entries = await _once_split(pipeline, store, ids)
    events = _warnings(entries, {file.id: file.name for file in files})
    options = SearchOptions(max_num_results=PASSAGES)
    if len(ids) <= 1000:  # a chat may ask about only some of the project's files
        options.filters = Filter("in", of_projects.FILE_ATTRIBUTE, [*ids])
    if any(entry.status == "in_progress" for entry in entries):  # the files that have vectors would be favoured
        options.ranking_options = _KEYWORDS_ONLY
        events.append(Notice("The project's files are still being indexed, so they were searched by keyword only."))
    try:
        hits = await search_store(pipeline, store, _question(request), options)
    except Failure as failure:
        if failure.problem.status < 500:
            raise
        hits, events = [], [Notice(f"The project's files could not be searched. {failure.problem.message}")]
    texts = [_INSTRUCTION]
    sources: list[Source] = []
    room -= estimate_tokens(_INSTRUCTION) + FILE_TOKENS
    for hit in hits:
        text = f"[{label_of(hit)}]\n{hit.text}"
        if (room := room - estimate_tokens(text)) < 0 and sources:
            break
        texts.append(text)
        sources.append(Source(label_of(hit), f"/api/projects/{project_id}/passage?place={hit.place}"))
    return ProjectText(_as_file("project passages.txt", texts), [*events, *[Grounding(sources)] * bool(sources)], True)


def label_of(hit: Hit) -> str:
    return f"{hit.filename}, page {hit.page}" if hit.page else hit.filename


async def _once_split(pipeline: Pipeline, store: VectorStore, ids: list[int]) -> list[StoreEntry]:
    give_up = time.monotonic() + SPLITTING_SECONDS
    while True:
        entries = await pipeline.gateway.database.read(entries_for, store, ids)
        if time.monotonic() > give_up or not any(map(_is_unread, entries)):
            return entries
        await asyncio.sleep(0.25)


def _is_unread(entry: StoreEntry) -> bool:
    return entry.chunks is None and entry.status == "in_progress"


def _warnings(entries: list[StoreEntry], names: dict[int, str]) -> list[ChatEvent]:
    missed = [entry for entry in entries if entry.chunks is None]
    warnings: list[ChatEvent] = [
        Notice(f"The file '{names[entry.file_id]}' was not searched. {entry.error or 'It is still being read.'}")
        for entry in missed[:MAX_NAMED_FAILURES]
    ]
    if more := len(missed) - len(warnings):
        warnings.append(Notice(f"{more} more files were not searched."))
    return warnings


def _question(request: ChatRequest) -> str:
    turns = (message.parts for message in reversed(request.messages) if message.role == "user")
    question = ""
    for parts in turns:
        question = " ".join([question, *(part.text for part in parts if isinstance(part, TextPart))]).strip()
        if len(question.split()) > FOLLOW_UP_WORDS or len(question) > MAX_QUERY_CHARACTERS:
            break
    return question[:MAX_QUERY_CHARACTERS] or "summary"


def _as_file(name: str, texts: list[str]) -> FilePart:
    return FilePart(name, "text/plain", "\n\n".join(texts).replace("\0", "").encode())
