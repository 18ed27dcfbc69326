"""Bills, totals and holds, on SQLite and on PostgreSQL."""

import asyncio
import random
import time
from datetime import date
from decimal import Decimal

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from hypothesis import given
from hypothesis import strategies as st

from natterjack_contracts.errors import Failure
from natterjack_contracts.money import Prices, to_eur, to_nanos
from natterjack_contracts.usage import Absorbed, Caller, Charge, Usage, UsageRecord
from natterjack_store.identity.access import Allowance
from natterjack_store.migrate import all_tables
from natterjack_store.spending import open_jobs
from natterjack_store.spending.bookkeeping import record_usage
from natterjack_store.spending.holds import Quote, Reservation, Settlement, settle_and_reserve
from natterjack_store.spending.usage import absorbed_by, totals_of_accounts


def bill(job, cost, attempt=1, at=None):
    charge = Charge("m", "p/m", Usage(2, 3), cost)
    return UsageRecord(job, attempt, at or time.time(), Caller(7, "k"), "chat.complete", "ok", charge)


def start(job, worker):
    return UsageRecord(job, 0, 5.0, Caller(7, "k"), "chat.complete", "lost", Charge(), running_on=worker)


def reserve(database, job, allowance, quote, seconds=60):
    reservation = Reservation(job, (allowance,), quote, time.time() + seconds)
    [answer] = database.write_now(settle_and_reserve, [], [reservation])
    return answer.problem.status if isinstance(answer, Failure) else answer


@given(st.decimals(0, 1_000_000, places=9))
def test_an_amount_survives_the_round_trip(eur):
    assert to_eur(to_nanos(eur)) == eur


@given(st.integers(0, 10**7), st.integers(0, 10**7), st.integers(0, 10**11), st.integers(0, 10**11))
def test_a_cost_is_within_half_a_nano_and_never_above_its_quote(tokens_in, tokens_out, price_in, price_out):
    cost = Prices(price_in, price_out).of_tokens(tokens_in, tokens_out)
    assert abs(cost - Decimal(tokens_in * price_in + tokens_out * price_out) / 10**6) <= Decimal("0.5")
    assert cost <= Quote(-(-tokens_in * price_in // 10**6), price_out).cost(tokens_out)


def test_the_migrations_form_one_line_and_make_the_tables_that_the_code_expects(database):
    def declared(thing, name, kind, reflected, compared_to):
        return not (reflected and compared_to is None)  # such as the search index, which has no model

    with database.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"include_object": declared, "compare_type": False})
        assert len(context.get_current_heads()) == 1
        assert compare_metadata(context, all_tables()) == []


async def test_each_job_is_billed_once_however_its_records_repeat_and_race(database):
    chance = random.Random(5)
    records = [bill(f"job{job}", job * 10 + attempt, attempt) for job in range(200) for attempt in range(job % 3 + 1)]
    expected = sum(job * 10 + job % 3 for job in range(200))
    deliveries = records * 3
    chance.shuffle(deliveries)
    await asyncio.gather(*(database.write(record_usage, deliveries[i : i + 97]) for i in range(0, len(deliveries), 97)))

    totals = await database.read(totals_of_accounts, ["key:k", "user:7"])
    assert [(t.requests, t.input_tokens, t.output_tokens, t.cost) for t in totals.values()] == [
        (200, 400, 600, expected)
    ] * 4
    for table in ("usage_records", "usage_days"):
        query = sa.text(f"SELECT sum(requests), sum(cost) FROM {table}")
        assert await database.read(lambda session, query=query: tuple(session.execute(query).one())) == (200, expected)


def test_a_providers_nonsense_neither_refunds_nor_blocks(database):
    database.write_now(record_usage, [bill("a", -5), bill("b", 2**63), bill("c", 1)])
    assert database.write_now(totals_of_accounts, ["key:k"])["key:k", "total"].cost == 10**15 + 1


def test_a_hold_counts_until_it_is_settled_billed_or_expired(database):
    budget = Allowance("key:k", budget=100)
    assert reserve(database, "dead", budget, Quote(100), seconds=-1) == 0
    assert reserve(database, "a", budget, Quote(80)) == 0
    assert reserve(database, "b", budget, Quote(21)) == 429
    settlement = Settlement(Reservation("a", (budget,), Quote(80), 0), 30, 0, time.time() + 60)
    database.write_now(settle_and_reserve, [settlement], [])
    assert reserve(database, "c", budget, Quote(71)) == 402
    database.write_now(record_usage, [bill("a", 30)])
    assert reserve(database, "d", budget, Quote(71)) == 402
    assert reserve(database, "e", budget, Quote(10, 7_000_000, max_tokens=500, may_shorten=True)) == 8
    assert reserve(database, "f", budget, Quote(0, 7_000_000, max_tokens=500, may_shorten=True)) == 429
    assert reserve(database, "free", budget, Quote()) == 0


def test_a_bill_above_its_hold_is_booked_in_full_and_reported_once(database):
    levels = (Allowance("user:7", budget=500), Allowance("key:k", budget=100))
    asked = [Reservation(job, levels, Quote(40), time.time() + 60) for job in ("over", "under")]
    database.write_now(settle_and_reserve, [], asked)
    database.write_now(settle_and_reserve, [Settlement(asked[0], 130, 0, time.time() + 60)], [])
    bills = [bill("over", 130), bill("under", 40), bill("unlimited", 5)]
    assert [database.write_now(record_usage, bills) for _ in range(2)] == [[("m", 90)], []]
    assert database.write_now(totals_of_accounts, ["key:k"])["key:k", "total"].cost == 175


@pytest.mark.parametrize("batch", [1, 2, 5])
def test_the_providers_cost_of_every_try_is_kept_once_beside_the_charge(database, batch):
    records = []
    for job in range(20):
        first, second = bill(f"job{job}", 100), bill(f"job{job}", 1, attempt=2)
        first.charge.absorbed = (Absorbed("p/a", 1000), Absorbed("p/a", 10_000))
        records += [first, second] * 2
    random.Random(batch).shuffle(records)
    for first in range(0, len(records), batch):
        database.write_now(record_usage, records[first : first + batch])
    assert database.write_now(absorbed_by, ["key_id"], date.min, date.max) == {("k",): 20 * 11_100}
    assert database.write_now(totals_of_accounts, ["key:k"])["key:k", "total"].cost == 20


def test_a_monthly_budget_forgets_earlier_months(database):
    database.write_now(record_usage, [bill("old", 100, at=time.time() - 40 * 86_400), bill("new", 40)])
    assert reserve(database, "a", Allowance("key:k", budget=100), Quote(1)) == 402
    assert reserve(database, "b", Allowance("key:k", budget=100, monthly=True), Quote(61)) == 402
    assert reserve(database, "c", Allowance("key:k", budget=100, monthly=True), Quote(60)) == 0


def test_a_start_is_no_bill_and_holds_its_money_until_one_comes(database):
    def books():
        rows = database.write_now(lambda s: s.execute(sa.text("SELECT job_id, outcome FROM usage_records")).all())
        listed = database.write_now(open_jobs.by_worker)
        return dict(rows), {worker: [job.job_id for job in jobs] for worker, jobs in listed.items()}

    budget = Allowance("key:k", budget=100)
    reserve(database, "slow", budget, Quote(90))
    database.write_now(record_usage, [start("slow", "w1"), start("quick", "w1"), bill("quick", 1), start("slow", "w1")])
    database.write_now(record_usage, [start("slow", "w2")])
    assert books() == ({"quick": "ok"}, {"w1": ["slow"], "w2": ["slow"]})
    database.write_now(record_usage, database.write_now(open_jobs.by_worker)["w1"])
    assert books() == ({"quick": "ok", "slow": "lost"}, {})
    assert reserve(database, "next", budget, Quote(10)) == 429
    database.write_now(record_usage, [bill("slow", 2)])
    assert books() == ({"quick": "ok", "slow": "ok"}, {})
    assert reserve(database, "next", budget, Quote(97)) == 0


async def test_a_start_that_is_delivered_after_its_bill_opens_nothing(database):
    starts = [start(f"job{job}", worker) for job in range(100) for worker in ("w1", "w2")]
    deliveries = (starts + [bill(f"job{job}", 1) for job in range(1, 100)]) * 2
    random.Random(6).shuffle(deliveries)
    for first in range(0, len(deliveries), 13):
        await database.write(record_usage, deliveries[first : first + 13])
    listed = await database.read(open_jobs.by_worker)
    assert {worker: [job.job_id for job in jobs] for worker, jobs in listed.items()} == {"w1": ["job0"], "w2": ["job0"]}
