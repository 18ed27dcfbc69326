import asyncio
import sqlite3
from contextlib import closing
from unittest.mock import AsyncMock, Mock

import pytest
import sqlalchemy as sa

from natterjack_contracts.chat import COMPLETE, EMBED
from natterjack_contracts.errors import Failure
from natterjack_gateway.pipeline.retrieval.pacing import Pace
from natterjack_runtime.settings.files import FileSettings
from natterjack_store.content.files import add_file, api_id
from natterjack_store.content.quota import limit_storage
from natterjack_store.tables.files import StoredFile
from natterjack_store.vector_stores import indexing
from natterjack_store.vector_stores.entries import Addition, attach
from natterjack_store.vector_stores.stores import add_store, new_store
from tests.harness.processes import wait_until
from tests.retrieval.remote import store_of


def end_leases(stack):
    with closing(sqlite3.connect(stack.data / "natterjack.db", timeout=30)) as connection, connection:
        connection.execute("UPDATE store_entries SET due_at = created_at, lease = NULL WHERE due_at IS NOT NULL")


def test_a_spent_budget_fails_the_file_and_says_so(stack):
    sdk = stack.openai(stack.new_key(budget_eur=0)["key"])
    file = sdk.vector_stores.files.upload_and_poll(
        vector_store_id=sdk.vector_stores.create().id, file=("a.txt", b"Toad.")
    )
    assert (file.status, "0 EUR left" in file.last_error.message, file.usage_bytes) == ("failed", True, 0)


def test_a_file_is_finished_after_its_gateway_and_its_worker_were_killed(stack, remote):
    sdk = stack.openai()
    store, file = sdk.vector_stores.create().id, sdk.files.create(file=("a.txt", b"Toad."), purpose="assistants").id
    remote.may_embed.clear()
    sdk.vector_stores.files.create(store, file_id=file)
    wait_until(lambda: remote.bodies("/embeddings"))
    progress = sdk.vector_stores.files.retrieve(file, vector_store_id=store).progress
    assert (progress["chunks"], progress["embedded"]) == (1, 0)
    for process in [stack.child("gateway"), stack.child("chat")]:
        process.kill()
    remote.may_embed.set()
    end_leases(stack)
    wait_until(stack.is_ready, 90)
    assert sdk.vector_stores.files.poll(file, vector_store_id=store).status == "completed"
    assert len(sdk.vector_stores.search(store, query="toad").data) == 1


def test_a_rebuild_whose_key_is_revoked_ends_and_leaves_the_store_as_it_was(stack, remote):
    store = store_of(sdk := stack.openai((key := stack.new_key())["key"]), toads="A toad calls. " * 6000)
    remote.may_embed.clear()
    sdk.vector_stores.update(store, extra_body={"embedding_model": "vectors"})
    stack.admin.delete(f"/admin/keys/{key['id']}").raise_for_status()
    end_leases(stack)
    remote.may_embed.set()
    wait_until(lambda: not stack.sql("SELECT 1 FROM store_entries WHERE due_at IS NOT NULL"))
    (row,) = stack.sql("SELECT * FROM vector_stores WHERE public_id = ?", store)
    assert (row["generation"], row["next_model"], "revoked" in row["rebuild_error"]) == (0, None, True)
    assert stack.sql("SELECT DISTINCT generation FROM chunk_vectors WHERE store_id = ?", row["id"]) == [
        {"generation": 0}
    ]


def test_chunks_and_vectors_count_towards_the_quota(database):
    limit_storage(database, FileSettings(quota_megabytes=1, reserve_megabytes=0))
    file = StoredFile(user_id=1, token="a" * 32, name="a.txt", media_type="text/plain", size=500_000)
    database.write_now(add_file, file)
    database.write_now(lambda s: attach(s, add_store(s, new_store(1)), [Addition(file.id)], ""))
    lease = database.write_now(indexing.claim, 0).lease
    database.write_now(indexing.add_vectors, lease, 0, 0, [bytes(4000)] * 100)
    with pytest.raises(Failure, match="1 MB of files"):
        database.write_now(indexing.add_vectors, lease, 0, 100, [bytes(4000)] * 100)


def test_a_batch_is_attached_with_a_few_statements_however_large(database):
    files = [StoredFile(user_id=1, token=f"{n:032x}", name="a.txt", media_type="text/plain", size=1) for n in range(50)]
    database.write_now(lambda session: session.add_all(files))
    statements = []
    sa.event.listen(database.engine, "before_cursor_execute", lambda *given: statements.append(given[2]))
    additions = [Addition(api_id(file)) for file in (*files, files[0])]
    database.write_now(lambda s: attach(s, add_store(s, new_store(1)), additions, ""))
    assert 0 < len(statements) < 15
    assert database.write_now(lambda s: s.scalar(sa.text("SELECT count(*) FROM store_entries"))) == 50


@pytest.mark.parametrize(
    ("operation", "followers", "is_urgent", "rests"),
    [(COMPLETE, {}, False, 2), (COMPLETE, {}, True, 0), (EMBED, {}, False, 0), (EMBED, {"resumable": []}, False, 2)],
)
async def test_the_indexer_rests_between_writes_only_for_chats_that_do_not_wait_for_it(
    monkeypatch, operation, followers, is_urgent, rests
):
    monkeypatch.setattr(asyncio, "sleep", sleep := AsyncMock())
    gateway = Mock(database=AsyncMock(), jobs=Mock(runs={"job": Mock(operation=operation)}, followers=followers))
    pace = Pace(gateway, lambda: is_urgent)
    await asyncio.gather(*(pace.write(indexing.claim, 0) for _ in range(3)))
    assert (gateway.database.write.call_count, sum(call.args[0] > 0 for call in sleep.call_args_list)) == (3, rests)
