"""Takes files that wait in the database through their jobs: convert, split, embed. Every gateway runs one."""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from natterjack_contracts.chat import EmbeddingRequest
from natterjack_contracts.conversion import CONVERT, Conversion, ConversionRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.file_names import suffix_of
from natterjack_contracts.messages import FilePart
from natterjack_contracts.retrieval import SPLIT, SplitRequest
from natterjack_gateway.pipeline.conversion import convert_file
from natterjack_gateway.pipeline.files import load_file
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.resources import Resources
from natterjack_gateway.pipeline.retrieval.embedding import embed, with_budgets_only
from natterjack_gateway.pipeline.retrieval.pacing import Pace
from natterjack_gateway.pipeline.source_files import is_source, utf8_text
from natterjack_runtime.logs import log
from natterjack_runtime.process import every, running
from natterjack_store.tables.vector_stores import StoreEntry
from natterjack_store.vector_stores import indexing

POLL_SECONDS = 10  # for work that another gateway left; a gateway's own uploads wake it at once
CHUNKS_AT_ONCE = 32
MAX_ATTEMPTS = 12
_TABLES = ("csv", "tsv")  # the converter gives them a header that each chunk can repeat
_ERROR_CODES: dict[str, str] = {
    Code.UNSUPPORTED_TYPE: "unsupported_file",
    Code.UNREADABLE: "invalid_file",
    Code.TOO_LARGE: "invalid_file",
}

_wanted = asyncio.Event()
_questions: list[None] = []  # one for each chat that waits for files to be split


def wake_indexer() -> None:
    _wanted.set()


@contextlib.contextmanager
def indexing_urgently() -> Iterator[None]:
    """While a chat waits for the indexer, it does not rest for the sake of chats."""
    _questions.append(None)
    wake_indexer()
    try:
        yield
    finally:
        _questions.pop()


async def run_indexer(gateway: Resources) -> None:
    database, pace, last_store = gateway.database, Pace(gateway, lambda: bool(_questions)), 0
    room = asyncio.Semaphore(gateway.settings.search.indexing_files)

    async def index(claim: indexing.Claim) -> None:
        try:
            await _attempt(gateway, pace, claim)
        finally:
            room.release()
            wake_indexer()

    wake_indexer()
    async with asyncio.TaskGroup() as attempts:
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(_wanted.wait(), POLL_SECONDS)
            _wanted.clear()
            await room.acquire()
            claim = None
            with contextlib.suppress(Failure):
                if await database.poll(indexing.has_any_store) and await database.read(indexing.has_work):
                    if (claim := await pace.write(indexing.claim, last_store)) is None:
                        await database.write(indexing.switch_rebuilt_stores)
                        await asyncio.sleep(0.1)  # what is due may be locked by another gateway
                    wake_indexer()
            if claim:
                last_store = claim.store.id
                attempts.create_task(index(claim))
            else:
                room.release()


async def _attempt(gateway: Resources, pace: Pace, claim: indexing.Claim) -> None:
    write, attempts = gateway.database.write, claim.entry.attempts
    try:
        if claim.entry.status == "completed" and not claim.store.next_model:  # only old vectors are left to delete
            await pace.write(indexing.finish, claim.lease)
            return
        if claim.payer is None or claim.payer.expires < time.time():
            raise Failure(Code.FORBIDDEN, "The key that added the file is revoked or expired, or its user is disabled.")
        if attempts > MAX_ATTEMPTS:
            raise Failure(Code.UNREADABLE, f"Indexing was interrupted {MAX_ATTEMPTS} times.")
        async with running(every(indexing.LEASE_SECONDS / 3, partial(write, indexing.renew, claim.lease))):
            await _Indexing(with_budgets_only(Pipeline(gateway, claim.payer)), pace, claim).run()
        return
    except Failure as failure:
        problem = failure.problem
    except Exception as error:
        log.error("indexing.crashed", error=error)
        problem = Failure(Code.INTERNAL, "Indexing failed because of a fault in the server.").problem
    log.info("indexing.stopped", code=problem.code, attempts=attempts)
    # A model is missing for a moment while its worker restarts.
    may_pass = problem.status >= 500 or problem.code in (Code.RATE_LIMITED, Code.MODEL_NOT_FOUND)
    with contextlib.suppress(Failure):  # the lease is another's, or will run out
        if may_pass and attempts < MAX_ATTEMPTS:
            seconds = max(min(2 ** (attempts - 1), 60), min(problem.retry_after or 0, 600))
            await write(indexing.put_off, claim.lease, seconds, problem.message)
            asyncio.get_running_loop().call_later(seconds + 0.05, wake_indexer)
        else:
            await write(indexing.fail, claim.lease, _ERROR_CODES.get(problem.code, "server_error"), problem.message)


@dataclass
class _Indexing:
    pipeline: Pipeline
    pace: Pace
    claim: indexing.Claim

    async def run(self) -> None:
        """Does whatever the file still lacks."""
        (lease, entry, store, _), write = self.claim, self.pace.write
        if entry.chunks is None:
            entry = await self._split()
            if store.project_id:  # a question is waiting, and keywords can answer it once all files are split
                return await write(indexing.put_off, lease, 0)
        if store.model and entry.status != "completed":
            await self._embed(entry, store.model, store.generation)
        if store.next_model:
            await self._embed(entry, store.next_model, store.next_generation)
        return await write(indexing.finish, lease)

    async def _split(self) -> StoreEntry:
        pipeline, lease = self.pipeline, self.claim.lease
        conversion = await self._convert(await load_file(pipeline, self.claim.entry.file_id))
        pages: list[tuple[int | None, str]] = [(None, conversion.markdown)]
        if max(conversion.page_markdown, default=0) > 1:  # else it has one page, or its pages are not known
            pages = [*conversion.page_markdown.items()]
        if not (chunks := await pipeline.run(SPLIT, SplitRequest(lease.entry_id, lease.token, pages))):
            raise Failure(Code.UNREADABLE, " ".join(["No text was found in the file.", *conversion.warnings[:3]]))
        return await self.pace.write(indexing.note_split, lease, chunks, conversion.warnings[:20])

    async def _convert(self, file: FilePart) -> Conversion:
        as_source = is_source(file.name, file.data) and suffix_of(file.name) not in _TABLES
        has_converter = CONVERT.worker in self.pipeline.gateway.jobs.fleet.serving
        is_plain = as_source or (not has_converter and suffix_of(file.name) in _TABLES)
        if is_plain and (text := utf8_text(file.data)) is not None:
            return Conversion(text)
        return await convert_file(self.pipeline, ConversionRequest(file.data, as_source=as_source, by_page=True))

    async def _embed(self, entry: StoreEntry, model: str, generation: int) -> None:
        database = self.pipeline.gateway.database
        while chunks := await database.read(indexing.unembedded, entry, generation, CHUNKS_AT_ONCE):
            vectors = await embed(self.pipeline, EmbeddingRequest(model, [text for _, text in chunks], background=True))
            self.pipeline.receipt.runs.clear()  # nobody reads it, and it would hold every vector
            await self.pace.write(indexing.add_vectors, self.claim.lease, generation, chunks[0][0], vectors)
            if len(chunks) < CHUNKS_AT_ONCE:
                break
