import sqlite3
from contextlib import closing

from tests.harness.processes import wait_until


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
    for name in ("gateway", "chat"):
        stack.child(name).kill()
    remote.may_embed.set()
    with closing(sqlite3.connect(stack.data / "natterjack.db")) as connection, connection:  # the lease runs out
        connection.execute("UPDATE store_entries SET due_at = created_at WHERE due_at IS NOT NULL")
    wait_until(stack.is_ready, 90)
    assert sdk.vector_stores.files.poll(file, vector_store_id=store).status == "completed"
    assert len(sdk.vector_stores.search(store, query="toad").data) == 1
