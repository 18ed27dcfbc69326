"""Spending from memory. Each `Admission` stands for a gateway, and the test for the ledger."""

import asyncio
import random
import time
from collections import Counter
from itertools import count
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.pipeline.admission import Admission
from natterjack_runtime.settings.platform import LimitSettings
from natterjack_store.identity.access import Allowance
from natterjack_store.spending import counters
from natterjack_store.spending.bookkeeping import OVERRUNS, record_usage
from natterjack_store.spending.holds import Quote, Reservation, apply_batch, read_standings
from natterjack_store.spending.leases import Amounts, Job, Return, Slice, Wish, exchange
from natterjack_store.spending.standings import MoneyHeld, Standing
from natterjack_store.sql import lock
from tests.money.test_admission import on_postgres as on_postgres
from tests.money.test_books import bill

USER = 7
KEY = (Allowance("key:k", budget=100_000, rpm=10_000, tpm=1_000_000),)
TEN = Quote(10, tokens=10)
NUMBERS = count()


class Line:
    """A gateway's way to the database. It can be cut, or lose the answers to what it has committed."""

    def __init__(self, database):
        self.database, self.is_cut, self.loses_answers, self.judged = database, False, False, set()

    async def write(self, query, *arguments):
        if not self.is_cut:
            if query is apply_batch:
                self.judged |= {reservation.job_id for reservation in arguments[1]}
            result = await self.database.write(query, *arguments)
            if not (self.loses_answers and query is exchange):
                return result
        raise Failure(Code.UNAVAILABLE, "The database is not available.")


class Gateway:
    def __init__(self, database, hold_seconds=2, wait=0):
        self.line = Line(database)
        self.admission = Admission(self.line, LimitSettings(hold_seconds=hold_seconds, budget_wait_seconds=wait))

    async def ask(self, quote=TEN, allowances=KEY):
        job, grant = await self.admission.reserve(f"job-{next(NUMBERS)}", allowances, quote, user_id=USER)
        self.rates = {rate.unit: rate.remaining for rate in grant.rates}
        return job

    async def end(self, job, cost, tokens=10):
        ending = SimpleNamespace(cost=cost, tokens=tokens)
        await self.admission.settle(job, SimpleNamespace(finished_by_worker=True, ending=ending))

    async def leased_job(self, allowances=KEY):
        """Asks until a lease covers one. Those before it cost nothing."""
        async with asyncio.timeout(20):
            while (job := await self.ask(TEN, allowances)).job_id in self.line.judged:
                await self.end(job, 0, 0)
        return job


@pytest.fixture
async def gateways(database):
    made = []

    def make(**options):
        made.append(Gateway(database, **options))
        return made[-1]

    yield make
    for gateway in made:
        gateway.line.is_cut = gateway.line.loses_answers = False
        await gateway.admission._leases.close()


async def standing(database, allowance=KEY[0]):
    level = Standing(allowance)
    await database.read(read_standings, {allowance.account: level})
    return level


async def without_leases(database, allowance=KEY[0]):
    async with asyncio.timeout(20):
        while (level := await standing(database, allowance)).leases:
            await asyncio.sleep(0.05)
    return level


async def status_of(asking):
    try:
        await asking
    except Failure as refusal:
        return refusal.problem.status
    return 200


async def test_a_lease_ends_with_the_traffic_and_leaves_what_sql_would_have(database, gateways):
    gateway = gateways()
    booked_first, booked_later, running = [await gateway.leased_job() for _ in range(3)]
    requests = len(gateway.line.judged) + 3
    await database.write(record_usage, [bill(booked_first.job_id, 3)])
    await gateway.end(booked_first, 3, 5)
    await gateway.end(booked_later, 4, 20)
    level = await without_leases(database)
    assert (level.windows["rpm"].hits, level.windows["tpm"].hits) == (requests, 35)
    assert (level.spent, level.held) == (7, 10)
    await gateway.end(running, 1)
    await database.write(record_usage, [bill(booked_later.job_id, 4), bill(running.job_id, 1)])
    level = await standing(database)
    assert (level.spent, level.held) == (8, 0)
    await asyncio.wait_for(gateway.admission._leases._keeper or asyncio.sleep(0), 10)


async def test_the_headers_count_down_through_a_lease(gateways):
    gateway = gateways(hold_seconds=30)
    await gateway.leased_job()
    before = gateway.rates
    await gateway.ask()
    assert gateway.rates == {"requests": before["requests"] - 1, "tokens": before["tokens"] - 10}


@pytest.mark.parametrize("whole", [Quote(100_000), Quote(tokens=1_000_000)])
async def test_leases_are_recalled_for_a_request_that_needs_all(gateways, whole):
    busy, other = gateways(), gateways()
    await busy.end(await busy.leased_job(), 0, 0)
    assert await status_of(other.ask(whole)) == 200


async def test_exactly_the_limit_is_admitted_over_several_gateways(gateways):
    key, three = (Allowance("key:k", rpm=400),), [gateways() for _ in range(3)]

    async def client(gateway):
        return [await status_of(gateway.ask(TEN, key)) for _ in range(50)]

    statuses = await asyncio.gather(*(client(gateway) for gateway in three * 3))
    assert Counter(status for listed in statuses for status in listed) == {200: 400, 429: 50}
    assert sum(len(gateway.line.judged) for gateway in three) < 450


async def test_a_gateway_that_is_cut_off_stops_before_its_lease_returns_less_what_was_spent(database, gateways):
    lost, other = gateways(), gateways(wait=30)
    job = await lost.leased_job()
    lost.line.is_cut = True
    await database.write(record_usage, [bill(job.job_id, 7)])
    await other.ask(Quote(100_000 - 7))
    assert await status_of(lost.ask()) == 503
    assert await status_of(other.ask(Quote(100_000 - 6))) == 402


async def test_a_bill_beyond_the_lease_counts_as_spent_when_it_ends(database, gateways):
    gateway, other = gateways(), gateways()
    job = await gateway.leased_job()
    await gateway.end(job, 100_000)
    assert [await status_of(one.ask()) for one in (gateway, other)] == [402, 402]


async def test_an_overrun_that_is_booked_before_it_has_a_hold_is_counted(database, gateways):
    gateway, before = gateways(hold_seconds=30), OVERRUNS.values["m",]
    job = await gateway.leased_job()
    await database.write(record_usage, [bill(job.job_id, 11)])
    await gateway.end(job, 11)
    await gateway.admission._leases.close()
    assert (OVERRUNS.values["m",] - before, (await standing(database)).spent) == (1, 11)


async def test_a_lowered_limit_and_concurrency_are_judged_in_sql(gateways):
    gateway = gateways()
    await gateway.leased_job()
    assert await status_of(gateway.ask(TEN, (Allowance("key:k", budget=9),))) == 402
    few = (Allowance("key:few", budget=10**9, concurrency=20),)
    assert Counter([await status_of(gateway.ask(TEN, few)) for _ in range(25)]) == {200: 20, 429: 5}


def test_a_lease_is_given_back_once_and_only_to_its_own_minute(database):
    def lend(name):
        wish = Wish(name, KEY, Amounts(100, 10, 100))
        return database.write_now(exchange, [], [wish], time.time() + 60).slices[name]

    def hits_after_return(name, cut):
        database.write_now(exchange, [Return(name, USER, KEY, cut, [], [])], [], time.time() + 60)
        return database.write_now(counters.open_windows, ["rpm:key:k"])["rpm:key:k"].hits

    old = lend("lease:old")
    database.write_now(lambda session: session.execute(sa.text("UPDATE counters SET expires = 0")))
    first, _ = lend("lease:first"), lend("lease:second")
    assert hits_after_return("lease:old", old) == 80
    assert [hits_after_return("lease:first", first) for _ in range(2)] == [40, 40]
    whole = Reservation("whole", KEY, Quote(100_000), time.time() + 60)
    assert isinstance(database.write_now(apply_batch, [], [whole]).verdicts["whole"], MoneyHeld)


async def test_a_locked_account_delays_no_other_lease(on_postgres):
    wishes = [Wish(f"lease:{name}", (Allowance(name, rpm=1000),), Amounts(0, 10, 0)) for name in ("key:a", "key:b")]
    with Session(on_postgres.engine) as frozen:
        lock(frozen, ["key:b"])
        outcome = await on_postgres.write(exchange, [], wishes, time.time() + 60)
    assert (outcome.locked, set(outcome.slices)) == ({"lease:key:b"}, {"lease:key:a"})


async def test_a_return_that_races_the_ledger_leaves_no_hold(database):
    later = time.time() + 60
    for turn in range(20):
        name = f"lease:{turn}"
        await database.write(exchange, [], [Wish(name, KEY, Amounts(100, 10, 100))], later)
        jobs = [Job(f"{turn}-{number}", 10) for number in range(20)]
        await asyncio.gather(
            database.write(record_usage, [bill(job.id, 1) for job in jobs]),
            database.write(exchange, [Return(name, USER, KEY, Slice(Amounts(), {}), jobs, [])], [], later),
        )
    level = await standing(database)
    assert (level.spent, level.held) == (400, 0)


async def test_in_any_order_of_events_a_budget_is_spent_to_its_end_and_no_further(database, gateways):
    """Jobs end early, late or never start; bills come before or after; exchanges are committed but seem to fail."""
    chance, budget = random.Random(1), 2000
    levels = (Allowance("user:7", budget=2 * budget, rpm=10**6), Allowance("key:k", budget=budget))
    three = [gateways(hold_seconds=4, wait=60) for _ in range(3)]
    costs, ended, unbooked, endings = {}, set(), [], []

    async def book():
        bills, unbooked[:] = list(unbooked), []
        await database.write(record_usage, bills)

    async def finish(gateway, job):
        await asyncio.sleep(chance.choice([0, 0, 0, 0.01, 0.1, 0.1, 1.5]))
        ended.add(job.job_id)
        if not costs[job.job_id]:
            gateway.admission.release(job)
            return
        unbooked.append(bill(job.job_id, costs[job.job_id]))
        if chance.random() < 0.05:
            await book()
        await gateway.end(job, costs[job.job_id])

    async def client(gateway):
        while True:
            most = chance.randint(5, 10)
            try:
                job = await gateway.ask(Quote(most), levels)
            except Failure as refusal:
                return refusal.problem.status, budget - sum(costs[job_id] for job_id in ended) < most
            costs[job.job_id] = chance.choice([0, most, most, chance.randint(1, most)])
            assert sum(costs.values()) <= budget
            endings.append(asyncio.create_task(finish(gateway, job)))
            await asyncio.sleep(chance.random() / 100)

    clients = asyncio.gather(*(client(gateway) for gateway in three * 2))
    while not (await asyncio.wait([clients], timeout=chance.random() / 3))[0]:
        three[0].line.loses_answers = chance.random() < 0.4
        await book()
    assert set(clients.result()) == {(402, True)}
    three[0].line.loses_answers = False
    await asyncio.gather(*endings)
    await without_leases(database, levels[1])
    await book()
    await asyncio.gather(*(gateway.admission._writer for gateway in three if gateway.admission._writer))
    for allowance in levels:
        level = await standing(database, allowance)
        assert (level.spent, level.held) == (sum(costs.values()), 0)
    assert costs.keys() - set().union(*(gateway.line.judged for gateway in three)), "leases covered some"
