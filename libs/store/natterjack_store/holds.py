"""Budgets and rate limits that hold across replicas: a request is admitted, and its worst cost set aside, under its
accounts' locks.
"""

import math
import time
from dataclasses import dataclass, field

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.money import MILLION, Nanos, to_eur
from natterjack_store import counters
from natterjack_store.access import Allowance
from natterjack_store.counters import Window
from natterjack_store.sql import lock, table_of
from natterjack_store.tables.usage import Hold, UsageTotal
from natterjack_store.usage import period_of

holds = table_of(Hold)
totals = table_of(UsageTotal)


@dataclass(frozen=True, slots=True)
class Quote:
    """The most that a job can cost: `fixed`, and `output_price` for each million tokens of its answer."""

    fixed: Nanos = 0
    output_price: Nanos = 0
    max_tokens: int = 0
    may_shorten: bool = False  # the client named no max_tokens, so it can be cut to what is affordable
    tokens: int = 0  # the expected number, for the limit on tokens a minute

    def cost(self, max_tokens: int) -> Nanos:
        return self.fixed + -(-max_tokens * self.output_price // MILLION)


@dataclass(frozen=True, slots=True)
class Reservation:
    job_id: str
    allowances: tuple[Allowance, ...]
    quote: Quote
    expires: float


@dataclass(frozen=True, slots=True)
class Settlement:
    """`cost` None keeps the whole amount held, as the bill is not known yet."""

    reservation: Reservation
    cost: Nanos | None
    tokens: int | None
    expires: float


@dataclass(slots=True)
class _Standing:
    committed: Nanos = 0  # spent and held
    running: int = 0
    windows: dict[str, Window] = field(default_factory=dict)
    added: dict[str, int] = field(default_factory=lambda: {"rpm": 0, "tpm": 0})

    def used(self, limit: str) -> int:
        return self.added[limit] + (self.windows[limit].hits if limit in self.windows else 0)

    def seconds_left(self, limit: str) -> float:
        return max(self.windows[limit].expires - time.time(), 1) if limit in self.windows else 60


def settle_and_reserve(
    session: Session, settlements: list[Settlement], reservations: list[Reservation]
) -> list[int | Failure]:
    """For each reservation, the `max_tokens` that was paid for, or why it was refused."""
    allowances = {a.account: a for reservation in reservations for a in reservation.allowances}
    lock(session, [*allowances, *(a.account for s in settlements for a in s.reservation.allowances)])
    _settle(session, settlements)
    if not reservations:
        return []
    standings = _read_standings(session, allowances)
    new_holds: list[dict[str, object]] = []
    answers: list[int | Failure] = []
    for reservation in reservations:
        try:
            max_tokens = min(_check(a, standings[a.account], reservation.quote) for a in reservation.allowances)
        except Failure as refusal:
            answers.append(refusal)
            continue
        answers.append(max_tokens)
        for allowance in reservation.allowances:
            amount = 0 if allowance.budget is None else reservation.quote.cost(max_tokens)
            standing = standings[allowance.account]
            standing.committed += amount
            standing.running += 1
            standing.added["rpm"] += 1
            standing.added["tpm"] += reservation.quote.tokens
            if amount or allowance.concurrency:
                hold = {"job_id": reservation.job_id, "account": allowance.account, "amount": amount}
                new_holds.append(hold | {"running": 1, "expires": reservation.expires})
    if new_holds:
        session.connection().execute(sa.insert(holds), new_holds)
    for account, standing in standings.items():
        for limit, amount in standing.added.items():
            if amount and getattr(allowances[account], limit):
                counters.hit(session, f"{limit}:{account}", 60, amount)
    return answers


def renew(session: Session, job_ids: list[str], expires: float) -> None:
    statement = sa.update(holds).where(holds.c.job_id == sa.bindparam("job"), holds.c.running == 1)
    session.connection().execute(statement.values(expires=expires), [{"job": job_id} for job_id in job_ids])


def sweep(session: Session) -> None:
    session.execute(sa.delete(holds).where(holds.c.expires < time.time() - 3600))


_SETTLE = (
    sa.update(holds)
    .where(holds.c.job_id == sa.bindparam("job"))
    .values(running=0, expires=sa.bindparam("until"))
    .values(amount=sa.func.coalesce(sa.bindparam("cost", type_=sa.BigInteger), holds.c.amount))
)


def _settle(session: Session, settlements: list[Settlement]) -> None:
    if not settlements:
        return
    changes = [{"job": s.reservation.job_id, "cost": s.cost, "until": s.expires} for s in settlements]
    session.connection().execute(_SETTLE, changes)
    for settlement in settlements:
        for allowance in settlement.reservation.allowances:
            if allowance.tpm and settlement.tokens is not None:
                name = f"tpm:{allowance.account}"
                surplus = settlement.tokens - settlement.reservation.quote.tokens
                if counters.hit(session, name, 60, surplus).hits < 0:  # its own window had closed
                    counters.clear(session, [name])


# One statement, so that a bill which the ledger moves from held to spent is seen exactly once.
_STANDINGS = sa.union_all(
    sa.select(totals.c.account, totals.c.period, totals.c.cost, sa.literal_column("0")).where(
        totals.c.account.in_(sa.bindparam("accounts")), totals.c.period.in_(sa.bindparam("periods"))
    ),
    sa.select(holds.c.account, sa.literal_column("'held'"), sa.func.sum(holds.c.amount), sa.func.sum(holds.c.running))
    .where(holds.c.account.in_(sa.bindparam("holders")), holds.c.expires > sa.bindparam("now"))
    .group_by(holds.c.account),
)


def _read_standings(session: Session, allowances: dict[str, Allowance]) -> dict[str, _Standing]:
    standings = {account: _Standing() for account in allowances}
    accounts = list(allowances)
    asked = {"accounts": accounts, "holders": accounts, "periods": ["total", period_of(True)], "now": time.time()}
    for account, period, amount, running in session.connection().execute(_STANDINGS, asked):
        if period in ("held", period_of(allowances[account].monthly)):
            standings[account].committed += int(amount)
            standings[account].running += int(running)
    names = [f"{limit}:{a.account}" for a in allowances.values() for limit in ("rpm", "tpm") if getattr(a, limit)]
    if names:
        for name, window in counters.open_windows(session, names).items():
            limit, _, account = name.partition(":")
            standings[account].windows[limit] = window
    return standings


def _check(allowance: Allowance, standing: _Standing, quote: Quote) -> int:
    whose = f"This {allowance.account.partition(':')[0]}"
    if allowance.concurrency and standing.running >= allowance.concurrency:
        raise Failure(Code.RATE_LIMITED, f"{whose} may run {allowance.concurrency} requests at once.", retry_after=1)
    for limit, most, needed, unit in (
        ("rpm", allowance.rpm, 1, "requests"),
        ("tpm", allowance.tpm, quote.tokens, "tokens"),
    ):
        if most and needed and standing.used(limit) + needed > most:
            message = (
                f"{whose} may use {most} {unit} a minute; {standing.used(limit)} are used and this needs {needed}."
            )
            raise Failure(Code.RATE_LIMITED, message, retry_after=math.ceil(standing.seconds_left(limit)))
    if allowance.budget is None:
        return quote.max_tokens
    left = max(allowance.budget - standing.committed, 0)
    max_tokens = quote.max_tokens
    if quote.may_shorten and quote.output_price:
        max_tokens = max(min(max_tokens, (left - quote.fixed) * MILLION // quote.output_price), 1)
    if (cost := quote.cost(max_tokens)) > left:
        advice = " Lower max_tokens, or leave it out." if quote.cost(1) <= left else ""
        message = f"{whose} has {to_eur(left):f} EUR left, and the request may cost {to_eur(cost):f} EUR.{advice}"
        raise Failure(Code.OUT_OF_BUDGET, message)
    return max_tokens
