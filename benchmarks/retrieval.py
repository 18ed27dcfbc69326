"""Scores and times document search through the API, beside BM25 alone and vectors alone."""

import contextlib
import gzip
import json
import math
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import click
import httpx
import numpy as np
import sqlalchemy as sa
from sqlmodel import Session

from benchmarks.gateway import contenders
from benchmarks.gateway.load import Load, measure
from benchmarks.processes import ADMIN_KEY, Server, natterjack_up
from benchmarks.store import Language
from benchmarks.vector_recall import add_indexed_file, report_recall, sentences_of
from natterjack_runtime.settings import Settings
from natterjack_search.documents.terms import pack_terms
from natterjack_store.migrate import open_database
from natterjack_store.sql import table_of
from natterjack_store.tables.access import ADMIN_USER_ID
from natterjack_store.tables.vector_stores import Chunk, ChunkVector
from natterjack_store.vector_stores.chunks import signs_of
from natterjack_store.vector_stores.stores import get_store

WEIGHTS = {"hybrid": (1, 1), "BM25 alone": (1, 0), "vectors alone": (0, 1)}
CHATS = Load(2000, clients=1)
CHUNKS_A_FILE, DISTINCT_CHUNKS = 1000, 5000


def read_lines(folder: Path, name: str) -> list[Any]:
    packed = folder / f"{name}.jsonl.gz"
    text = gzip.decompress(packed.read_bytes()) if packed.exists() else (folder / f"{name}.jsonl").read_bytes()
    return [json.loads(line) for line in text.splitlines()]


def ndcg_at_10(ranked: list[str], relevant: dict[str, int]) -> float:
    def gain(grades: list[int]) -> float:
        return sum(grade / math.log2(rank + 2) for rank, grade in enumerate(grades[:10]))

    return gain([relevant.get(name, 0) for name in ranked]) / (gain(sorted(relevant.values(), reverse=True)) or 1)


class Api:
    def __init__(self, server: Server) -> None:
        self.server = server
        headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
        self.http = httpx.Client(base_url=f"{server.url}/v1", headers=headers, timeout=600, trust_env=False)
        self.store = self.call("POST", "/vector_stores", json={})["id"]

    def call(self, method: str, path: str, **options: Any) -> Any:
        return self.http.request(method, path, **options).raise_for_status().json()

    def cpu(self) -> float:
        return sum(self.server.cpu_by_process().values())

    def upload(self, documents: list[Any]) -> str:
        text = "\n\n".join(f"{document.get('title', '')} {document['text']}".strip() for document in documents)
        return str(self.call("POST", "/files", files={"file": ("document.txt", text.encode())})["id"])

    def time_chats(self, documents: list[Any]) -> None:
        """One client with a budget and a rate limit asks a scripted provider, as in `./just bench`."""
        target = contenders.with_new_key(self.server, **contenders.LIMITS)
        small = [self.upload([document]) for document in documents[:300]]
        large = [self.upload(documents[:300]) for _ in range(8)]
        self.wait_for(self.call("POST", "/vector_stores", json={"file_ids": small[:1]})["id"])  # loads the model
        measure(target, Load(500, clients=1))
        print(f"{'a chat, while indexing':24}{'median ms':>10}{'p99 ms':>8}{'gateway CPU ms':>16}{'MB indexed':>12}")
        for name, files in (("nothing", []), ("small files", small), ("large files", large), ("nothing again", [])):
            path = f"/vector_stores/{self.call('POST', '/vector_stores', json={'file_ids': files})['id']}"
            chats, state = measure(target, CHATS), self.call("GET", path)
            self.call("DELETE", path)
            figures = f"{chats.latency_ms(50):10.2f}{chats.latency_ms(99):8.2f}"
            figures += f"{1000 * chats.cpu['gateway'] / CHATS.requests:16.2f}{state['usage_bytes'] / 1e6:12.1f}"
            is_early = files and state["status"] != "in_progress"
            print(f"{name:24}{figures}{'  (indexing ended before the chats)' if is_early else ''}", flush=True)

    def embed(self, texts: list[str]) -> Any:
        model = self.call("GET", f"/vector_stores/{self.store}")["embedding_model"]
        bodies = ({"model": model, "input": texts[at : at + 500]} for at in range(0, len(texts), 500))
        replies = (self.call("POST", "/embeddings", json=body)["data"] for body in bodies)
        return np.array([item["embedding"] for reply in replies for item in reply], "<f4")

    def wait_for(self, store: str) -> Any:
        while (state := self.call("GET", f"/vector_stores/{store}"))["status"] == "in_progress":
            time.sleep(1)
        return state

    def index(self, documents: list[Any]) -> None:
        began, cpu, path = time.monotonic(), self.cpu(), f"/vector_stores/{self.store}"
        for start in range(0, len(documents), 500):
            some = documents[start : start + 500]
            files = [{"file_id": self.upload([one]), "attributes": {"id": str(one["id"])}} for one in some]
            self.call("POST", f"{path}/file_batches", json={"files": files})
        state = self.wait_for(self.store)
        seconds, counts = time.monotonic() - began, state["file_counts"]
        print(f"Indexed {counts['completed']:,} of {counts['total']:,} files with {state['embedding_model']}")
        print(f"in {seconds:.0f} s ({counts['total'] / seconds:.1f} a second) and {self.cpu() - cpu:.0f} CPU-seconds.")

    def search(self, text: str, weights: tuple[int, int], results: int) -> tuple[list[str], float]:
        ranking = {"hybrid_search": {"text_weight": weights[0], "embedding_weight": weights[1]}}
        body, began = {"query": text, "max_num_results": results, "ranking_options": ranking}, time.monotonic()
        hits = self.call("POST", f"/vector_stores/{self.store}/search", json=body)["data"]
        return list(dict.fromkeys(hit["attributes"].get("id") for hit in hits)), 1000 * (time.monotonic() - began)

    def report(self, queries: list[Any]) -> None:
        print(f"The first search, which loads the store, took {self.search(queries[0]['text'], (1, 1), 10)[1]:.0f} ms.")
        print(f"{'':14}{'nDCG@10':>9}{'median ms':>11}{'p95 ms':>8}{'CPU ms':>8}")
        is_labelled = "relevant" in queries[0]
        for name, weights in WEIGHTS.items():
            cpu = self.cpu()
            # Several chunks may be of one document, so it takes more than ten to rank ten documents.
            ranked, times = zip(
                *(self.search(q["text"], weights, 30 if is_labelled else 10) for q in queries), strict=True
            )
            scores = [ndcg_at_10(r, q["relevant"]) for r, q in zip(ranked, queries, strict=True) if is_labelled]
            quality, slow = f"{statistics.mean(scores):.4f}" if scores else "", sorted(times)[len(times) * 95 // 100]
            each = 1000 * (self.cpu() - cpu) / len(queries)
            print(f"{name:14}{quality:>9}{statistics.median(times):11.1f}{slow:8.1f}{each:8.1f}", flush=True)
        (worker,) = (process for process in self.server.family() if "search" in process.cmdline())
        print(f"The search worker holds {worker.memory_info().rss >> 20} MB. CPU ms leaves out a PostgreSQL server.")


def add_made_up_file(session: Session, public_id: str, distinct: list[dict[str, object]]) -> None:
    """Past the first few, a file is a copy of an earlier one: quick to make, and no less work for a search."""
    store = get_store(session, ADMIN_USER_ID, public_id)
    entry = add_indexed_file(session, store, CHUNKS_A_FILE)
    first = entry.first_place
    shared, source = {"store_id": store.id, "entry_id": entry.id, "generation": 0}, first % len(distinct)
    rows = [shared | chunk for chunk in distinct[first : first + CHUNKS_A_FILE]]
    for table in (table_of(Chunk), table_of(ChunkVector)):
        if rows:
            session.execute(sa.insert(table), rows)
            continue
        changed = {"place": table.c.place + (first - source), "entry_id": sa.literal(entry.id)}
        copies = sa.select(*(changed.get(column.name, column) for column in table.c)).filter_by(store_id=store.id)
        copies = copies.where(table.c.place.between(source, source + CHUNKS_A_FILE - 1))
        session.execute(sa.insert(table).from_select(table.c.keys(), copies))


def made_up_chunk(language: Language, place: int) -> dict[str, object]:
    text, vector = language.text(250), np.random.default_rng(place).standard_normal(384, np.float32).tobytes()
    return {"place": place, "text": text[:200], "terms": pack_terms(text), "vector": vector, "signs": signs_of(vector)}


def fill(url: str, store: str, language: Language, chunks: int) -> None:
    with contextlib.closing(open_database(Settings(database_url=url))) as database:
        distinct = [made_up_chunk(language, place) for place in range(DISTINCT_CHUNKS)]
        for _ in range(chunks // CHUNKS_A_FILE):
            database.write_now(add_made_up_file, store, distinct)
        if not database.is_sqlite:  # as autovacuum soon would
            with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                connection.exec_driver_sql("VACUUM ANALYZE")


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path), required=False)
@click.option("--chunks", type=click.IntRange(CHUNKS_A_FILE), help="Time this many made-up chunks instead of FOLDER.")
@click.option("--database-url", help="An empty PostgreSQL database. Default: a temporary SQLite file.")
@click.option("--config", type=click.Path(exists=True, path_type=Path), help="Settings, such as an embedding model.")
@click.option("--chats", is_flag=True, help="Time chats while FOLDER's texts are indexed, instead of scoring search.")
@click.option("--recall", is_flag=True, help="Compare pgvector with an exact scan, over FOLDER's sentences.")
def main(
    folder: Path | None, chunks: int | None, database_url: str | None, config: Path | None, chats: bool, recall: bool
) -> None:
    if recall and not database_url:
        raise click.UsageError("--recall needs --database-url.")
    if (folder is None) == (chunks is None):
        raise click.UsageError("Give either a folder with corpus.jsonl and queries.jsonl, or --chunks.")
    with tempfile.TemporaryDirectory() as temporary, contenders.scripted_provider(Path(temporary)) as provider:
        url = database_url or f"sqlite:///{temporary}/retrieval.db"
        settings, env = config.read_text() if config else "", {"NATTERJACK_DATABASE_URL": url}
        if chats:
            settings += f"\n{contenders.natterjack_config(provider)}"
        with natterjack_up(Path(temporary), settings, "chat,ledger,search", env) as server:
            api = Api(server)
            if folder and chats:
                api.time_chats(read_lines(folder, "corpus"))
            elif folder and recall:
                vectors = api.embed(sentences_of(read_lines(folder, "corpus")))
                report_recall(url, vectors, api.embed([query["text"] for query in read_lines(folder, "queries")]))
            elif folder:
                api.index(read_lines(folder, "corpus"))
                api.report(read_lines(folder, "queries"))
            elif chunks:
                fill(url, api.store, language := Language(), chunks)
                api.report([{"text": language.text(10)} for _ in range(40)])


if __name__ == "__main__":
    main()
