"""Waiting for held money, and for locks. Each `Admission` stands for a gateway."""

import asyncio
import random
import time
from contextlib import closing

import pytest
import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.errors import Failure
from natterjack_gateway.pipeline.admission import Admission
from natterjack_runtime.settings import Settings
from natterjack_runtime.settings.platform import LimitSettings
from natterjack_store.identity.access import Allowance
from natterjack_store.migrate import open_database
from natterjack_store.spending.bookkeeping import record_usage
from natterjack_store.spending.holds import Quote, Reservation, Settlement, apply_batch, renew
from natterjack_store.sql import lock
from tests.money.test_books import bill

KEY = (Allowance("key:k", budget=100),)
A_TOKEN_EACH = 1_000_000


def gateway(database, wait=30):
    return Admission(database, LimitSettings(budget_wait_seconds=wait))


async def in_line(database, admission, job, quote, allowances=KEY):
    task = asyncio.create_task(admission.reserve(job, allowances, quote))
    query = sa.text("SELECT 1 FROM holds WHERE job_id = :job AND waiting_since IS NOT NULL")
    while not await database.read(lambda session: session.scalar(query, {"job": job})):
        assert not task.done()
        await asyncio.sleep(0.005)
    return task


async def problem_of(asking):
    with pytest.raises(Failure) as refusal:
        await asking
    return refusal.value.problem


@pytest.fixture
def on_postgres(postgres):
    with closing(open_database(Settings(database_url=postgres.new_database()))) as opened:
        yield opened


async def test_requests_get_held_money_in_the_order_of_asking_on_any_gateway(database):
    one, other = gateway(database), gateway(database)
    await one.reserve("open", KEY, Quote(90))
    large = await in_line(database, other, "large", Quote(95))
    small = await in_line(database, one, "small", Quote(6))  # it would fit now
    await one.reserve("free", KEY, Quote())
    await database.write(record_usage, [bill("open", 1)])
    await large
    assert not small.done()
    await database.write(record_usage, [bill("large", 1)])
    await small


async def test_only_spent_money_refuses_or_shortens(database):
    admission = gateway(database)
    await admission.reserve("open", KEY, Quote(86))
    dear = await in_line(database, admission, "dear", Quote(80))
    open_ended = await in_line(database, admission, "open-ended", Quote(0, A_TOKEN_EACH, 500, may_shorten=True))
    await database.write(record_usage, [bill("open", 30)])
    assert (await problem_of(dear)).status == 402
    assert (await open_ended)[1] == 70


async def test_a_wait_ends_in_429_or_when_the_caller_leaves_and_frees_the_line(database):
    patient, hasty = gateway(database), gateway(database, wait=0.2)
    await patient.reserve("open", KEY, Quote(90))
    problem = await problem_of(hasty.reserve("late", KEY, Quote(20)))
    assert (problem.status, problem.retry_after) == (429, 2)
    leaver = await in_line(database, patient, "leaver", Quote(20))
    behind = await in_line(database, patient, "behind", Quote(10))
    leaver.cancel()
    await asyncio.wait_for(behind, 10)


async def test_a_request_waits_only_in_the_line_of_the_level_that_is_short(database):
    admission, user = gateway(database), Allowance("user:7", budget=1000)
    await admission.reserve("open", (user, *KEY), Quote(90))
    waiting = await in_line(database, admission, "waiting", Quote(20), (user, *KEY))
    await admission.reserve("sibling", (user, Allowance("key:other", budget=100)), Quote(20))
    assert not waiting.done()
    await database.write(record_usage, [bill("open", 1)])
    await waiting


@pytest.mark.parametrize(
    ("rough", "granted"),
    [(Quote(500), 7), (Quote(tokens=500), 7), (Quote(50, A_TOKEN_EACH, 60, True), 7), (Quote(5, 0, 9), 9)],
)
async def test_a_rough_quote_is_counted_again_only_when_it_does_not_fit(database, rough, granted):
    async def recount():
        return Quote(5, 0, 7)

    key = (Allowance("key:k", budget=100, tpm=100),)
    assert (await gateway(database).reserve("job", key, rough, recount=recount))[1] == granted


async def test_what_can_never_fit_a_minute_is_not_invited_to_retry(database):
    problem = await problem_of(gateway(database).reserve("job", (Allowance("key:k", tpm=100),), Quote(tokens=101)))
    assert (problem.status, problem.retry_after) == (413, None)


async def test_a_locked_key_delays_no_other_in_its_batch(on_postgres):
    admission = gateway(on_postgres)
    ended, _ = await admission.reserve("ended", (Allowance("key:billed", budget=100),), Quote(100))
    with Session(on_postgres.engine) as frozen:
        lock(frozen, ["key:k"])
        frozen.execute(sa.text("SELECT 1 FROM holds FOR UPDATE"))
        admission.release(ended)
        locked = asyncio.create_task(admission.reserve("locked", KEY, Quote(1)))
        await asyncio.create_task(admission.reserve("other", (Allowance("key:other", budget=100),), Quote(1)))
        assert not locked.done()
    await locked
    await asyncio.wait_for(admission.reserve("next", ended.allowances, Quote(100)), 10)


async def test_settling_renewing_and_the_ledger_never_deadlock(on_postgres):
    chance, later = random.Random(1), time.time() + 60
    levels = (Allowance("user:7", budget=10**9), Allowance("key:k", budget=10**9))

    def impatient(session, query, *arguments):
        session.execute(sa.text("SET LOCAL lock_timeout = 1"))  # one that never waits is in no deadlock
        return query(session, *arguments)

    for turn in range(15):
        jobs = [Reservation(f"{turn}-{number}", levels, Quote(5), later) for number in range(100)]
        await on_postgres.write(apply_batch, [], jobs)
        chance.shuffle(jobs)
        await asyncio.gather(
            on_postgres.write(record_usage, [bill(job.job_id, 1) for job in jobs]),
            asyncio.to_thread(
                on_postgres.write_now, impatient, apply_batch, [Settlement(j, 1, 1, later) for j in jobs], []
            ),
            asyncio.to_thread(on_postgres.write_now, impatient, renew, [job.job_id for job in jobs[::-1]], later),
        )
    assert await on_postgres.read(lambda session: session.scalar(sa.text("SELECT count(*) FROM holds"))) == 0
