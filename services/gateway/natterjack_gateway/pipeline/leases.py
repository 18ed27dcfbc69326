"""Admits a busy caller's requests from memory while they are far from every limit. It never refuses one.

Each round takes a new lease and gives back the one before the last, so that there is always one to spend.
"""

import asyncio
import contextlib
import random
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from natterjack_contracts.errors import Failure
from natterjack_runtime.logs import log
from natterjack_runtime.process import spawn
from natterjack_store.database import Database
from natterjack_store.identity.access import Allowance
from natterjack_store.spending.holds import LEASE_PREFIX, Reservation, Settlement
from natterjack_store.spending.leases import FEWEST_REQUESTS, Amounts, Exchange, Job, Return, Slice, Wish, exchange
from natterjack_store.spending.standings import Grant, Rate

ROUND_SECONDS = 1
USUAL_ANSWER_TOKENS = 1000  # to size a lease for requests whose quote leaves the answer out


@dataclass(slots=True, eq=False)
class _Lease:
    id: str
    tenant: "_Tenant"
    left: Amounts = field(default_factory=Amounts)
    windows: dict[str, Rate] = field(default_factory=dict)
    good_until: float = 0
    jobs: dict[str, Job] = field(default_factory=dict)
    settlements: list[Settlement] = field(default_factory=list)  # that go along when it is given back
    report: Return | None = None  # fixed at the first try, which may have been committed though it seemed to fail
    returned: asyncio.Future[None] = field(default_factory=lambda: asyncio.get_running_loop().create_future())


@dataclass(slots=True, eq=False)
class _Tenant:
    """A caller with one set of limits. A changed limit makes another, so old leases are not spent under it."""

    user_id: int
    allowances: tuple[Allowance, ...]
    due: float
    demand: Amounts = field(default_factory=Amounts)  # since its last round
    current: _Lease | None = None
    retired: list[_Lease] = field(default_factory=list)
    may_hurry: bool = True  # not after a round that gave it nothing
    overdrawn: bool = False  # a bill has passed its cover since the round began
    has_budget: bool = field(init=False)
    limits_tokens: bool = field(init=False)

    def __post_init__(self) -> None:
        self.has_budget = any(allowance.budget is not None for allowance in self.allowances)
        self.limits_tokens = any(allowance.tpm for allowance in self.allowances)

    def retire(self) -> None:
        if self.current:
            self.retired.append(self.current)
            self.current = None


class Leases:
    def __init__(
        self, database: Database, hold_seconds: float, settle: Callable[[Settlement], asyncio.Future[None]]
    ) -> None:
        """`settle` takes the settlements that turn out to need SQL after all."""
        self._database = database
        self._hold_seconds = hold_seconds
        self._round_seconds = min(ROUND_SECONDS, hold_seconds / 4)
        self._settle_in_sql = settle
        self._tenants: dict[tuple[int, tuple[Allowance, ...]], _Tenant] = {}
        self._running: dict[str, _Lease] = {}
        self._news = asyncio.Event()
        self._keeper: asyncio.Task[None] | None = None
        self._closed = False

    @property
    def holders(self) -> list[str]:
        """The leases and jobs whose rows must not expire."""
        leases = [lease for t in self._tenants.values() for lease in (t.current, *t.retired) if lease]
        ended = (settlement.reservation.job_id for lease in leases for settlement in lease.settlements)
        return [*(lease.id for lease in leases), *self._running, *ended]

    async def close(self) -> None:
        self._closed = True
        for tenant in self._tenants.values():
            tenant.retire()
            self._hurry(tenant)
        if self._keeper:
            await asyncio.wait([self._keeper], timeout=3)

    def admit(self, user_id: int, reservation: Reservation) -> Grant | None:
        """None leaves the decision to SQL."""
        allowances, quote, now = reservation.allowances, reservation.quote, time.time()
        for allowance in allowances:
            if allowance.concurrency:
                return None
        if (tenant := self._tenants.get((user_id, allowances))) is None:
            tenant = self._tenants[user_id, allowances] = _Tenant(user_id, allowances, now + self._round_seconds)
            self._keeper = self._keeper or spawn(self._keep())
        money = quote.cost(quote.max_tokens) if tenant.has_budget else 0
        tokens = quote.tokens if tenant.limits_tokens else 0
        demand, lease = tenant.demand, tenant.current
        demand.money += money
        demand.requests += 1
        demand.tokens += tokens + USUAL_ANSWER_TOKENS * (tokens > 0 and quote.may_shorten)
        left = lease.left if lease and now < lease.good_until else Amounts()
        if not (lease and left.requests and money <= left.money and tokens <= left.tokens):
            if tenant.may_hurry and demand.requests >= FEWEST_REQUESTS:
                self._hurry(tenant)
            return None
        left.money -= money
        left.requests -= 1
        left.tokens -= tokens
        lease.jobs[reservation.job_id] = Job(reservation.job_id, money)
        self._running[reservation.job_id] = lease
        grant = Grant(quote.max_tokens)
        for unit, limit, remaining, resets_at in lease.windows.values():
            grant.rates += (Rate(unit, limit, remaining + getattr(left, unit), resets_at),)
        return grant

    def has(self, job_id: str) -> bool:
        return job_id in self._running

    def settle(self, settlement: Settlement) -> asyncio.Future[None] | None:
        """For a job that it `has`. Gives something to wait for when other gateways must hear of the bill at once."""
        reservation = settlement.reservation
        lease = self._running.pop(reservation.job_id)
        tenant, job = lease.tenant, lease.jobs[reservation.job_id]
        excess = max(settlement.cost, 0) - job.held if tenant.has_budget and settlement.cost is not None else 0
        if lease.report is None:
            job.cost, job.expires = settlement.cost, settlement.expires
            lease.left.money -= excess
            if settlement.tokens is not None and tenant.limits_tokens:
                lease.left.tokens -= settlement.tokens - reservation.quote.tokens
            if lease.left.money >= 0 and lease.left.tokens >= 0:
                return None
            self._stop(tenant)
            return lease.returned
        if excess > 0:
            self._stop(tenant)
        if not lease.returned.done():  # the job has no hold to settle yet
            lease.settlements.append(settlement)
            return lease.returned if excess > 0 else None
        if tenant.current:
            tenant.current.settlements.append(settlement)
            return None
        return self._settle_in_sql(settlement)

    def _stop(self, tenant: _Tenant) -> None:
        tenant.retire()
        tenant.overdrawn = True
        self._hurry(tenant)

    def _hurry(self, tenant: _Tenant) -> None:
        tenant.due = 0
        self._news.set()

    async def _keep(self) -> None:
        try:
            while self._tenants:
                self._news.clear()
                if (wait := min(tenant.due for tenant in self._tenants.values()) - time.time()) > 0:
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(self._news.wait(), wait)
                await self._round()
        finally:
            self._keeper = None

    async def _round(self) -> None:
        began = time.time()
        # Those that are nearly due come along, so that all share few transactions.
        tenants = [tenant for tenant in self._tenants.values() if tenant.due <= began + self._round_seconds / 2]
        returning = [lease for tenant in tenants for lease in tenant.retired]
        wishes: dict[_Tenant, Wish] = {}
        for tenant in tenants:
            if tenant.demand.requests >= FEWEST_REQUESTS and not self._closed:
                wishes[tenant] = Wish(LEASE_PREFIX + secrets.token_hex(12), tenant.allowances, tenant.demand)
            tenant.demand, tenant.due = Amounts(), began + self._round_seconds
            tenant.may_hurry = tenant.overdrawn = False
        outcome = await self._exchange([_report(lease) for lease in returning], list(wishes.values()), began)
        if outcome is None:
            for tenant in tenants:
                tenant.retire()
                tenant.due = time.time() + self._round_seconds
            return  # a lease that was committed all the same is never spent, and expires
        for lease in returning:
            if lease.id not in outcome.locked:
                self._note_return(lease)
        for tenant in tenants:
            self._renew(tenant, wishes.get(tenant), outcome, began)

    async def _exchange(self, returns: list[Return], wishes: list[Wish], began: float) -> Exchange | None:
        if not (returns or wishes):
            return Exchange(set(), {}, [])
        try:
            outcome = await self._database.write(exchange, returns, wishes, began + self._hold_seconds)
        except Exception as error:
            if not isinstance(error, Failure):
                log.error("leases.failed", error=error)
            return None
        for overrun in outcome.overruns:
            overrun.count_in_metrics()
        return outcome

    def _note_return(self, lease: _Lease) -> None:
        assert lease.report
        lease.tenant.retired.remove(lease)
        for settlement in lease.settlements[len(lease.report.settlements) :]:
            self._settle_in_sql(settlement)
        lease.returned.set_result(None)

    def _renew(self, tenant: _Tenant, wish: Wish | None, outcome: Exchange, began: float) -> None:
        soon = time.time() + random.uniform(0.01, 0.05)
        if wish and wish.lease_id in outcome.locked:
            tenant.demand, tenant.due = wish.demand, soon
            if tenant.current and tenant.current.good_until < soon:
                tenant.retire()
            return
        last, is_behind = tenant.current, bool(tenant.retired)
        tenant.retire()
        if wish and (cut := outcome.slices.get(wish.lease_id)):
            # Well before its row can expire, counted from before it was asked for, and within the minute it has paid.
            until = min([began + 2 * self._round_seconds, *(rate.resets_at for rate in cut.windows.values())])
            tenant.current = _Lease(wish.lease_id, tenant, cut.amounts, _with_rest_of(last, cut.windows), until)
            tenant.may_hurry = True
            if tenant.overdrawn or self._closed:
                tenant.retire()
        if tenant.retired and (is_behind or not tenant.current):
            tenant.due = min(tenant.due, soon)
        elif not tenant.current and (self._closed or not tenant.demand.requests):
            del self._tenants[tenant.user_id, tenant.allowances]


def _report(lease: _Lease) -> Return:
    tenant, unspent = lease.tenant, Slice(replace(lease.left), lease.windows)
    lease.report = lease.report or Return(
        lease.id, tenant.user_id, tenant.allowances, unspent, list(lease.jobs.values()), list(lease.settlements)
    )
    return lease.report


def _with_rest_of(last: _Lease | None, windows: dict[str, Rate]) -> dict[str, Rate]:
    """What the last lease has left is on its way back, so the headers count it as remaining."""
    return {
        name: rate._replace(remaining=rate.remaining + getattr(last.left, rate.unit))
        if last and last.windows[name].resets_at == rate.resets_at
        else rate
        for name, rate in windows.items()
    }
