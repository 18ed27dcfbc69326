"""Slices of budgets and rate limits that a gateway spends from memory.

A lease is a row in `holds` for each of its accounts, and hits in their rate windows that are paid in advance. So every
other gateway, of any release, sees its money as held and never as spent. Giving it back turns its jobs into ordinary
holds.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.money import Nanos
from natterjack_store.identity.access import Allowance
from natterjack_store.spending import counters
from natterjack_store.spending.bookkeeping import MOST, SLICE, Overrun, lock_books
from natterjack_store.spending.holds import PUT_HOLDS, Settlement, holds, read_standings, settle
from natterjack_store.spending.standings import RATE_UNITS, WINDOW_SECONDS, Rate, Standing
from natterjack_store.sql import is_sqlite, lock, locked_by_others, table_of
from natterjack_store.tables.usage import UsageRow

SHARE = 16  # a lease takes at most this part of what is free
HEADROOM = 4  # and at most this many times the recent demand
FEWEST_REQUESTS = 4  # a smaller lease saves nothing

_rows = table_of(UsageRow)
_BOOKED = sa.select(_rows.c.job_id, _rows.c.model, _rows.c.cost).where(
    _rows.c.job_id.in_(sa.bindparam("jobs")), _rows.c.attempt > 0
)
_COUNT_BOOKED = _BOOKED.with_only_columns(sa.func.count())
_END = sa.delete(holds).where(holds.c.job_id == sa.bindparam("lease"))


@dataclass(slots=True)
class Amounts:
    money: Nanos = 0
    requests: int = 0
    tokens: int = 0


class Wish(NamedTuple):
    lease_id: str
    allowances: tuple[Allowance, ...]
    demand: Amounts


class Slice(NamedTuple):
    amounts: Amounts
    windows: dict[str, Rate]  # by counter, with what remains beside this slice


@dataclass(slots=True)
class Job:
    """It is small, as thousands are kept until their lease goes back."""

    id: str
    held: Nanos
    cost: Nanos | None = None
    expires: float | None = None  # of its hold, once it has ended


class Return(NamedTuple):
    lease_id: str
    user_id: int
    allowances: tuple[Allowance, ...]
    unspent: Slice
    jobs: list[Job]
    settlements: list[Settlement]  # of jobs that have their own holds already


class Exchange(NamedTuple):
    locked: set[str]  # the leases that were left out, as another transaction has their accounts
    slices: dict[str, Slice]
    overruns: list[Overrun]  # that the ledger could not see, as it booked them before they had a hold


def exchange(session: Session, returns: list[Return], wishes: list[Wish], expires: float) -> Exchange:
    """Takes leases back, and then gives new ones to accounts that are far from their limits. Safe to repeat."""
    # Else the ledger could book a job between our look for its bill and our writing its hold, which would then stay.
    if users := {given.user_id for given in returns if given.jobs or given.settlements}:
        lock_books(session, users)
    every: list[Return | Wish] = [*returns, *wishes]
    busy = _lock_accounts(session, {a.account for lease in every for a in lease.allowances})
    locked = {lease.lease_id for lease in every if any(a.account in busy for a in lease.allowances)}
    overruns = [o for given in returns if given.lease_id not in locked for o in _take_back(session, given, expires)]
    slices = {w.lease_id: cut for w in wishes if w.lease_id not in locked and (cut := _lend(session, w, expires))}
    return Exchange(locked, slices, overruns)


def _lock_accounts(session: Session, accounts: set[str]) -> set[str]:
    """Names those that stay locked. It queues for a moment first, as a busy account's lock is seldom found free."""
    if not is_sqlite(session):
        try:
            with session.begin_nested():
                lock(session, accounts)
        except sa.exc.OperationalError as error:  # the transaction's limit on waiting
            if error.connection_invalidated:
                raise
    return locked_by_others(session, accounts)


def _lend(session: Session, wish: Wish, expires: float) -> Slice | None:
    standings = {allowance.account: Standing(allowance) for allowance in wish.allowances}
    if read_standings(session, standings):  # somebody waits, which recalls every lease
        return None
    amounts = Amounts()
    for unit in ("money", "requests", "tokens"):
        demand = getattr(wish.demand, unit)
        size = min([demand * HEADROOM, *(free // SHARE for level in standings.values() for free in _free(level, unit))])
        if size * wish.demand.requests < demand * FEWEST_REQUESTS:
            return None
        setattr(amounts, unit, size)
    rows = [_row(wish.lease_id, allowance, amounts.money, expires) for allowance in wish.allowances]
    session.connection().execute(PUT_HOLDS, rows)
    windows = {}
    for allowance in wish.allowances:
        for limit, unit in RATE_UNITS.items():
            if most := getattr(allowance, limit):
                name = f"{limit}:{allowance.account}"
                window = counters.hit(session, name, WINDOW_SECONDS, getattr(amounts, unit))
                windows[name] = Rate(unit, most, most - window.hits, window.expires)
    return Slice(amounts, windows)


def _free(level: Standing, unit: str) -> Iterator[int]:
    if unit == "money" and level.allowance.budget is not None:
        yield max(level.unspent - level.held, 0)
    yield from (rate.remaining for rate in level.rates if rate.unit == unit)


def _take_back(session: Session, given: Return, expires: float) -> list[Overrun]:
    connection = session.connection()
    if not connection.execute(_END, {"lease": given.lease_id}).rowcount:
        return []  # an earlier try was committed after all
    for name, rate in given.unspent.windows.items():
        if (left := getattr(given.unspent.amounts, rate.unit)) > 0:
            counters.refund(session, name, left, rate.resets_at)
        elif left:
            counters.hit(session, name, WINDOW_SECONDS, min(-left, MOST))
    settle(session, given.settlements)
    unbooked = {job.id: job for job in given.jobs if job.held or job.cost}
    # Nearly always, every job that has ended is booked, and counting them is cheaper than reading them.
    ended = [one for one, job in unbooked.items() if job.cost and job.cost <= job.held]
    for some in (ended[start : start + SLICE] for start in range(0, len(ended), SLICE)):
        if connection.scalar(_COUNT_BOOKED, {"jobs": some}) == len(some):
            for job_id in some:
                del unbooked[job_id]
    ids, overruns = list(unbooked), []
    for start in range(0, len(ids), SLICE):
        for job_id, model, cost in connection.execute(_BOOKED, {"jobs": ids[start : start + SLICE]}).all():
            if 0 < (held := unbooked.pop(job_id).held) < cost:
                overruns.append(Overrun(model, cost - held))
    rows = [
        _row(job_id, allowance, job.held, expires) | _ending(job)
        for job_id, job in unbooked.items()
        for allowance in given.allowances
        if allowance.budget is not None and (job.expires is None or job.expires >= time.time())
    ]
    if rows:
        connection.execute(PUT_HOLDS, rows)
    return overruns


def _row(job_id: str, allowance: Allowance, money: Nanos, expires: float) -> dict[str, object]:
    amount = 0 if allowance.budget is None else money
    row = {"job_id": job_id, "account": allowance.account, "amount": amount, "reserved": amount, "expires": expires}
    return row | {"running": 1, "waiting_since": None, "billed": 0}


def _ending(job: Job) -> dict[str, object]:
    if job.expires is None:
        return {}
    bill = {} if job.cost is None else {"amount": min(max(job.cost, 0), MOST), "billed": 1}
    return {"running": 0, "expires": job.expires, **bill}
