"""Budgets and rate limits that hold across replicas: a request is admitted, and its worst cost set aside, under its
accounts' locks.

Nothing that a gateway calls here waits for a lock. So one account can't delay another in the same batch, and no
deadlock with the ledger is possible.
"""

import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.money import Nanos
from natterjack_store.identity.access import Allowance
from natterjack_store.spending import counters
from natterjack_store.spending.standings import RATE_UNITS, WINDOW_SECONDS, Grant, Refusal, Standing
from natterjack_store.spending.standings import Quote as Quote
from natterjack_store.spending.usage import spans_of
from natterjack_store.sql import is_sqlite, lock, locked_by_others, table_of
from natterjack_store.tables.usage import Hold, UsageTotal

holds = table_of(Hold)
totals = table_of(UsageTotal)
LEASE_PREFIX = "lease:"  # of the rows that stand for a gateway's lease, not for a job: see leases.py
RECALL_SECONDS = 4  # a living gateway gives its lease back well within this
_Place = tuple[str, str]  # a waiting job, and an account in whose line it stands


# Every request makes these two and a Quote, and a frozen class takes four times as long to fill in.
@dataclass(slots=True, unsafe_hash=True)
class Reservation:
    job_id: str
    allowances: tuple[Allowance, ...]  # every level that it must fit
    quote: Quote
    expires: float
    since: float = 0  # when it was first asked for, which is its place in line
    waits_until: float = 0  # how long it keeps that place

    @property
    def accounts(self) -> set[str]:
        return {allowance.account for allowance in self.allowances}


@dataclass(slots=True, unsafe_hash=True)
class Settlement:
    """`cost` None keeps the whole amount held, as the bill is not known yet."""

    reservation: Reservation
    cost: Nanos | None
    tokens: int | None
    expires: float


class Batch(NamedTuple):
    locked: set[str]  # the jobs that were left out, as another transaction has their accounts or rows
    verdicts: dict[str, Grant | Refusal]


def apply_batch(session: Session, settlements: list[Settlement], reservations: list[Reservation]) -> Batch:
    """Settles, and then admits in the order of asking."""
    every = [*(settlement.reservation for settlement in settlements), *reservations]
    busy = locked_by_others(session, {account for reservation in every for account in reservation.accounts})
    locked = {reservation.job_id for reservation in every if busy and busy & reservation.accounts}
    locked |= _rows_locked_by_others(session, {s.reservation.job_id for s in settlements} - locked)
    settle(session, [settlement for settlement in settlements if settlement.reservation.job_id not in locked])
    asking = sorted((r for r in reservations if r.job_id not in locked), key=lambda reservation: reservation.since)
    return Batch(locked, _reserve(session, asking) if asking else {})


def settle_and_reserve(
    session: Session, settlements: list[Settlement], reservations: list[Reservation]
) -> list[int | Failure]:
    """`apply_batch` for a caller that can wait for locks: each reservation's `max_tokens`, or why it was refused."""
    lock(session, {account for r in (*(s.reservation for s in settlements), *reservations) for account in r.accounts})
    settle(session, settlements)
    return list(_reserve(session, reservations).values())


def renew(session: Session, job_ids: list[str], expires: float) -> None:
    if free := set(job_ids) - _rows_locked_by_others(session, job_ids):
        statement = sa.update(holds).where(holds.c.job_id == sa.bindparam("job"), holds.c.running == 1)
        session.connection().execute(statement.values(expires=expires), [{"job": job_id} for job_id in free])


def sweep(session: Session) -> None:
    key = (holds.c.job_id, holds.c.account)
    old = sa.select(*key).where(holds.c.expires < time.time() - 3600).with_for_update(skip_locked=True)
    session.execute(sa.delete(holds).where(sa.tuple_(*key).in_(old)))


_LOCK_ROWS = sa.text(
    "WITH ours AS MATERIALIZED (SELECT job_id, account FROM holds WHERE job_id = ANY(:jobs) FOR UPDATE SKIP LOCKED)"
    " SELECT job_id FROM holds WHERE job_id = ANY(:jobs) AND (job_id, account) NOT IN (SELECT * FROM ours)"
)


def _rows_locked_by_others(session: Session, job_ids: Collection[str]) -> set[str]:
    """Locks the holds of these jobs, and names those for which it would have had to wait."""
    if not job_ids or is_sqlite(session):
        return set()
    return set(session.connection().scalars(_LOCK_ROWS, {"jobs": list(job_ids)}))


_SETTLE = (
    sa.update(holds)
    .where(holds.c.job_id == sa.bindparam("job"))
    .values(running=0, expires=sa.bindparam("until"), billed=sa.bindparam("known"))
    .values(amount=sa.func.coalesce(sa.bindparam("cost", type_=sa.BigInteger), holds.c.amount))
)


def settle(session: Session, settlements: list[Settlement]) -> None:
    if not settlements:
        return
    changes = [
        {"job": s.reservation.job_id, "cost": s.cost, "until": s.expires, "known": int(s.cost is not None)}
        for s in settlements
    ]
    session.connection().execute(_SETTLE, changes)
    for settlement in settlements:
        for allowance in settlement.reservation.allowances:
            if allowance.tpm and settlement.tokens is not None:
                name = f"tpm:{allowance.account}"
                surplus = settlement.tokens - settlement.reservation.quote.tokens
                if counters.hit(session, name, WINDOW_SECONDS, surplus).hits < 0:  # its own window had closed
                    counters.clear(session, [name])


def _reserve(session: Session, reservations: list[Reservation]) -> dict[str, Grant | Refusal]:
    standings = {a.account: Standing(a) for reservation in reservations for a in reservation.allowances}
    has_line = read_standings(session, standings)
    had_places = _read_line(session, standings, {r.job_id for r in reservations}) if has_line else set()
    rows: dict[_Place, dict[str, object]] = {}
    verdicts = {r.job_id: _judge(r, [standings[a.account] for a in r.allowances], rows) for r in reservations}
    if left := had_places - rows.keys():
        gone = sa.delete(holds).where(holds.c.job_id == sa.bindparam("job"), holds.c.account == sa.bindparam("whose"))
        session.connection().execute(gone, [{"job": job_id, "whose": account} for job_id, account in left])
    if changed := [row for place, row in rows.items() if row["running"] or place not in had_places]:
        session.connection().execute(PUT_HOLDS, changed)
    for account, standing in standings.items():
        for limit, amount in standing.added.items():
            if amount and getattr(standing.allowance, limit):
                counters.hit(session, f"{limit}:{account}", WINDOW_SECONDS, amount)
    return verdicts


def _judge(reservation: Reservation, levels: list[Standing], rows: dict[_Place, dict[str, object]]) -> Grant | Refusal:
    """Adds the job's holds to `rows`, or its places in line. It stands only in the lines of accounts that are short."""

    def put(level: Standing, amount: Nanos, expires: float, waiting_since: float | None) -> None:
        job_id, account = place = reservation.job_id, level.allowance.account
        row = {"job_id": job_id, "account": account, "amount": amount, "reserved": amount, "expires": expires}
        rows[place] = row | {"running": int(waiting_since is None), "waiting_since": waiting_since, "billed": 0}

    quote = reservation.quote
    verdict: Grant | Refusal
    recall_ends = reservation.since + RECALL_SECONDS
    may_recall = time.time() < recall_ends
    try:
        for level in levels:
            level.check_rates(quote)
        affordable = []
        for level in levels:
            affordable.append(level.affordable_tokens(quote))
        verdict = Grant(min(affordable))
    except Refusal as refusal:
        verdict, refusal.allowance = refusal, level.allowance
        if level.leases and may_recall and refusal.problem.code == Code.RATE_LIMITED:
            verdict.recalling = True
            put(level, 0, recall_ends, recall_ends)  # a place in line recalls them, and this one is ahead of nobody
    else:
        cost = quote.cost(verdict)
        if short := [level for level in levels if level.makes_wait(cost, reservation.since)]:
            verdict = short[0].money_held(cost)
            verdict.allowance = short[0].allowance
            verdict.recalling = may_recall and any(level.leases for level in short)
            until = max(reservation.waits_until, recall_ends if verdict.recalling else 0)
            for level in short if until > time.time() else ():
                level.longest_wait = min(level.longest_wait, reservation.since)
                put(level, 0, until, reservation.since)
        else:
            for level in levels:
                if (amount := level.take(quote, cost)) or level.allowance.concurrency:
                    put(level, amount, reservation.expires, None)
    verdict.rates = tuple(rate for level in levels for rate in level.rates)
    return verdict


_NAMES = holds.columns.keys()
PUT_HOLDS = sa.text(
    f"INSERT INTO holds ({', '.join(_NAMES)}) VALUES (:{', :'.join(_NAMES)}) ON CONFLICT (job_id, account)"
    f" DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _NAMES[2:])}"
)
_IS_CURRENT = sa.and_(holds.c.account.in_(sa.bindparam("holders")), holds.c.expires > sa.bindparam("now"))
_ZERO = sa.literal_column("0", sa.Integer)
# One statement, so that a bill which the ledger moves from held to spent is seen exactly once.
_STANDINGS = sa.union_all(
    sa.select(totals.c.account, totals.c.period, totals.c.cost, _ZERO, _ZERO, _ZERO, _ZERO).where(
        totals.c.account.in_(sa.bindparam("accounts")), totals.c.period.in_(sa.bindparam("periods"))
    ),
    sa.select(
        holds.c.account,
        sa.literal_column("'held'"),
        sa.func.sum(holds.c.amount * holds.c.billed),
        sa.func.sum(holds.c.amount - holds.c.amount * holds.c.billed),
        sa.func.sum(holds.c.running),
        sa.func.count(holds.c.waiting_since),
        sa.func.count().filter(holds.c.job_id.startswith(LEASE_PREFIX)),
    )
    .where(_IS_CURRENT)
    .group_by(holds.c.account),
)
_LINE = sa.select(holds.c.job_id, holds.c.account, holds.c.waiting_since).where(
    _IS_CURRENT, holds.c.waiting_since.is_not(None)
)


def read_standings(session: Session, standings: dict[str, Standing]) -> bool:
    """Fills them in, and says whether any request waits."""
    accounts, has_line = list(standings), False
    spans = {period: spans_of(period) for period in {s.allowance.budget_period for s in standings.values()}}
    periods = list({span for listed in spans.values() for span in listed})
    asked = {"accounts": accounts, "holders": accounts, "periods": periods, "now": time.time()}
    for account, period, spent, held, running, waiting, leases in session.connection().execute(_STANDINGS, asked):
        standing = standings[account]
        if period == "held" or period in spans[standing.allowance.budget_period]:
            standing.spent += int(spent)
            standing.held += int(held)
            standing.running += int(running)
            standing.leases += leases
            has_line |= waiting > 0
    names = [f"{limit}:{a}" for a in accounts for limit in RATE_UNITS if getattr(standings[a].allowance, limit)]
    if names:
        for name, window in counters.open_windows(session, names).items():
            limit, _, account = name.partition(":")
            standings[account].windows[limit] = window
    return has_line


def _read_line(session: Session, standings: dict[str, Standing], asking: set[str]) -> set[_Place]:
    """Notes how long others have waited, on any gateway, and gives the places of those who are asking again."""
    places = set()
    for job_id, account, since in session.connection().execute(_LINE, {"holders": list(standings), "now": time.time()}):
        if job_id in asking:
            places.add((job_id, account))
        else:
            standings[account].longest_wait = min(standings[account].longest_wait, since)
    return places
