"""Natterjack on PostgreSQL as it is run: behind a pooler, through a failover, and beside others' locks."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import psycopg
import pytest
import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.errors import Failure
from natterjack_contracts.usage import Caller
from natterjack_runtime.logs import caller
from natterjack_runtime.settings import Settings
from natterjack_store.database import FRESH_SECONDS, Database, database_url
from natterjack_store.migrate import open_database
from natterjack_store.spending import counters
from natterjack_store.sql import lock
from tests.harness.pgbouncer import PgBouncer, needs_pgbouncer
from tests.harness.processes import free_port, wait_until
from tests.harness.provider import acme_config
from tests.harness.stack import Stack

CHAT = {"model": "dear", "max_tokens": 3, "messages": [{"role": "user", "content": "Hi"}]}


@pytest.fixture(scope="module")
def pooled(postgres, shared_provider, tmp_path_factory):
    url = postgres.new_database()
    with PgBouncer(url) as pooler:
        folder, env = tmp_path_factory.mktemp("pooled"), {"NATTERJACK_DATABASE_URL": pooler.url}
        with Stack(folder, acme_config(shared_provider), env=env) as stack:
            yield SimpleNamespace(stack=stack, direct_url=url, url=pooler.url)


@pytest.fixture
def direct(postgres):
    url = postgres.new_database()
    with closing(open_database(Settings(database_url=url))) as database:
        yield SimpleNamespace(database=database, url=url, name=url.rpartition("/")[2])


def hit(session):
    return counters.hit(session, "test", 60).hits


@needs_pgbouncer
def test_budgeted_requests_work_behind_pgbouncer(pooled, provider):
    key = pooled.stack.new_key(budget_eur=100, rpm=1000)
    client = pooled.stack.client(key["key"])
    with ThreadPoolExecutor(4) as pool:
        statuses = list(pool.map(lambda _: client.post("/v1/chat/completions", json=CHAT).status_code, range(40)))
    assert statuses == [200] * 40
    wait_until(lambda: pooled.stack.key_state(key)["spent_eur"] == 1.2)
    assert "postponed" not in pooled.stack.process.output
    with psycopg.connect(pooled.url) as other_client:  # it gets a server connection that Natterjack has used
        assert other_client.execute("SHOW idle_in_transaction_session_timeout").fetchone() == ("0",)


@needs_pgbouncer
def test_a_user_who_waits_for_a_lock_stalls_nobody_else(pooled, provider):
    stack, key = pooled.stack, pooled.stack.new_key()
    stuck, other = stack.client(key["key"]), stack.new_client(budget_eur=1)
    with ThreadPoolExecutor(12) as pool:
        with closing(Database(Settings(database_url=pooled.direct_url))) as own, Session(own.engine) as holder:
            lock(holder, [f"stored:{key['user_id']}"])
            saves = [pool.submit(stuck.post, "/api/projects", json={"title": "Mine"}) for _ in range(12)]
            waiting = sa.text("SELECT count(*) FROM pg_locks WHERE NOT granted AND locktype = 'advisory'")
            wait_until(lambda: holder.scalar(waiting))
            assert other.post("/v1/chat/completions", json=CHAT).status_code == 200
            assert other.post("/api/projects", json={"title": "Other"}).is_success
            assert stuck.get("/api/projects").json() == []
            assert stack.is_ready()
            assert holder.scalar(waiting) <= 1
            assert not any(save.done() for save in saves)
        assert all(save.result().is_success for save in saves)
    assert len(stuck.get("/api/projects").json()) == 12


async def test_many_who_wait_for_a_lock_leave_the_threads_free(direct):
    def locked_hit(session):
        lock(session, ["busy"])
        return hit(session)

    async def as_user(user_id, work):
        caller.set(user_id and Caller(user_id))
        return await direct.database.write(work)

    with Session(direct.database.engine) as holder:
        lock(holder, ["busy"])
        waiting = [asyncio.create_task(as_user(user_id, locked_hit)) for user_id in [*range(1, 13), *[None] * 12]]
        assert await asyncio.create_task(as_user(99, hit)) == 1
        assert await direct.database.write(hit) == 2
        assert not any(task.done() for task in waiting)
    assert sorted(await asyncio.gather(*waiting)) == list(range(3, 27))


async def test_a_deadlock_is_run_again(direct):
    def lock_both(session, first, second):
        lock(session, [first])
        time.sleep(0.05)
        lock(session, [second])
        return hit(session)

    write = direct.database.write
    assert sorted(await asyncio.gather(write(lock_both, "a", "b"), write(lock_both, "b", "a"))) == [1, 2]


async def test_connections_that_a_failover_left_read_only_are_replaced(direct, postgres):
    database = direct.database
    with psycopg.connect(postgres.url(), autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {direct.name} SET default_transaction_read_only = on")
        database.engine.dispose()
        with pytest.raises(Failure, match="read-only") as refusal:
            await database.write(hit)
        assert refusal.value.problem.status == 503
        assert not await database.answers()
        assert await database.read(counters.open_windows, ["test"]) == {}
        admin.execute(f"ALTER DATABASE {direct.name} RESET default_transaction_read_only")  # only for new connections
        await asyncio.sleep(FRESH_SECONDS)
        assert await database.write(hit) == 1
        assert await database.answers()

        await asyncio.sleep(FRESH_SECONDS)
        admin.execute("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s", [direct.name])
        assert await database.write(hit) == 2


async def test_a_url_may_name_several_servers(direct):
    url = direct.url.replace("@", f"@127.0.0.1:{free_port()},")
    with closing(Database(Settings(database_url=url))) as database:
        assert await database.write(hit) == 1
    parsed = database_url(Settings(database_url="postgres://me:a,b%40@one,[::1]:6/name?sslmode=require"))
    assert (parsed.password, parsed.database) == ("a,b@", "name")
    assert parsed.query == {"host": "one,::1", "port": "5432,6", "sslmode": "require"}
