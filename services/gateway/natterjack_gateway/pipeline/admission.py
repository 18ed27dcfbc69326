"""Reserves and settles for callers that have limits. Concurrent requests share one transaction.

SQL decides every request that no lease plainly covers.
"""

import asyncio
import contextlib
import math
import random
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from natterjack_bus import Run
from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.pipeline.leases import Leases
from natterjack_runtime.process import every, running, spawn
from natterjack_runtime.settings.platform import LimitSettings
from natterjack_store.database import PATIENCE_SECONDS, Database
from natterjack_store.identity.access import Allowance
from natterjack_store.spending.holds import Quote, Reservation, Settlement, apply_batch, renew
from natterjack_store.spending.standings import Grant, MoneyHeld, Refusal, TooBig

T = TypeVar("T")
Recount = Callable[[], Awaitable[Quote]]

# The ledger releases a hold when it writes the bill. These bound the wait for a bill that never comes.
KNOWN_BILL_SECONDS = 7 * 86_400
EXPECTED_BILL_SECONDS = 600
POSSIBLE_BILL_SECONDS = 3
POLL_SECONDS = 0.1  # for money that the ledger or another gateway frees


@dataclass(slots=True)
class _Entry(Generic[T]):
    """What is yet to be written."""

    reservation: Reservation
    done: asyncio.Future[T] = field(default_factory=lambda: asyncio.get_running_loop().create_future())
    due: float = 0
    locked_since: float | None = None

    def back_off(self, now: float) -> None:
        """Its account is locked. That is over in a moment, unless a replica has frozen."""
        self.locked_since = self.locked_since or now
        self.due = now + random.uniform(0.5, 1) * min(0.002 + (now - self.locked_since) / 20, POLL_SECONDS)


class Admission:
    def __init__(self, database: Database, limits: LimitSettings) -> None:
        self._database = database
        self._hold_seconds = limits.hold_seconds
        self._wait_seconds = limits.budget_wait_seconds
        self._renewed: set[str] = set()
        self._asks: dict[str, tuple[_Entry[Grant], bool]] = {}  # and whether it stays while its money is held
        self._settlements: dict[str, tuple[_Entry[None], Settlement]] = {}
        self._news = asyncio.Event()
        self._leases = Leases(database, limits.hold_seconds, self._settle)
        # By account, until the watch on budgets takes them.
        self.charged: dict[str, Allowance] = {}
        self.out_of_budget: dict[str, Allowance] = {}
        self._writer: asyncio.Task[None] | None = None

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        async with running(every(self._hold_seconds / 4, self._renew)):
            yield
        await asyncio.sleep(0)
        await self._leases.close()
        if self._writer:
            await asyncio.wait([self._writer], timeout=3)

    @property
    def waiting(self) -> int:
        return len(self._asks)

    async def reserve(
        self,
        job_id: str,
        allowances: tuple[Allowance, ...],
        quote: Quote,
        until: float | None = None,
        recount: Recount | None = None,
        user_id: int | None = None,
    ) -> tuple[Reservation, Grant]:
        """Waits its turn for money that others hold. With `until`, the hold outlives this process, as its job does.

        With `recount`, `quote` is only a quick upper bound, which is never a reason to refuse, delay or shorten.
        With `user_id`, whom the ledger will bill, a lease may cover it.
        """
        now = time.time()
        reservation = Reservation(job_id, allowances, quote, until or 0, now, now + self._wait_seconds)
        if user_id is not None and not until and (grant := self._leases.admit(user_id, reservation)) is not None:
            return reservation, grant
        if recount:
            rough = replace(reservation, quote=replace(quote, may_shorten=False))
            try:
                return rough, await self._ask(rough, stays=False)
            except TooBig:
                try:
                    reservation = replace(reservation, quote=await recount())
                except BaseException:
                    self._leave_line(reservation)
                    raise
        return reservation, await self._ask(reservation, stays=True)

    def release(self, reservation: Reservation) -> None:
        """For a job that never reached the bus."""
        self._end(Settlement(reservation, 0, 0, 0))

    async def settle(self, reservation: Reservation, run: Run[Any, Any]) -> None:
        if rest := self.begin_settling(reservation, run):
            await rest

    def begin_settling(self, reservation: Reservation, run: Run[Any, Any]) -> Coroutine[Any, Any, object] | None:
        """Gives what is left to wait for. Under a lease that is seldom anything."""
        now = time.time()
        for allowance in reservation.allowances:
            if allowance.budget:
                self.charged[allowance.account] = allowance
        if run.finished_by_worker and run.ending:
            settlement = Settlement(reservation, run.ending.cost, run.ending.tokens, now + KNOWN_BILL_SECONDS)
        else:
            wait = EXPECTED_BILL_SECONDS if run.started else POSSIBLE_BILL_SECONDS
            settlement = Settlement(reservation, None, None, now + wait)
        # The caller's next request should find the money free, but a slow database must not hold the answer back.
        return asyncio.wait([written], timeout=2) if (written := self._end(settlement)) else None

    def _end(self, settlement: Settlement) -> asyncio.Future[None] | None:
        is_leased = self._leases.has(settlement.reservation.job_id)
        return self._leases.settle(settlement) if is_leased else self._settle(settlement)

    async def _ask(self, reservation: Reservation, *, stays: bool) -> Grant:
        entry = _Entry[Grant](reservation)
        self._asks[reservation.job_id] = entry, stays
        self._wake_writer()
        try:
            grant = await entry.done
        except asyncio.CancelledError:
            self._asks.pop(reservation.job_id, None)
            self._leave_line(reservation)
            raise
        if not reservation.expires:
            self._renewed.add(reservation.job_id)
        return grant

    def _leave_line(self, reservation: Reservation) -> None:
        """Also drops a hold that was granted in the same moment."""
        self._settle(Settlement(reservation, 0, None, 0))

    def _settle(self, settlement: Settlement) -> asyncio.Future[None]:
        entry = _Entry[None](settlement.reservation)
        self._settlements[settlement.reservation.job_id] = entry, settlement
        self._wake_writer()
        return entry.done

    def _wake_writer(self) -> None:
        self._news.set()
        if self._writer is None:
            self._writer = spawn(self._write())

    async def _write(self) -> None:
        try:
            while self._asks or self._settlements:
                self._news.clear()
                now = time.time()
                settling = [pair for pair in self._settlements.values() if pair[0].due <= now]
                freed = {account for entry, _ in settling for account in entry.reservation.accounts}
                asking = [p for p in self._asks.values() if p[0].due <= now or freed & p[0].reservation.accounts]
                if settling or asking:
                    await self._write_batch(settling, asking)
                    continue
                due = min([ask.due for ask, _ in self._asks.values()] + [e.due for e, _ in self._settlements.values()])
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._news.wait(), due - now)
        finally:
            self._writer = None

    async def _write_batch(
        self, settling: list[tuple[_Entry[None], Settlement]], asking: list[tuple[_Entry[Grant], bool]]
    ) -> None:
        reservations = [self._from_now(entry.reservation) for entry, _ in asking]
        try:
            locked, verdicts = await self._database.write(apply_batch, [s for _, s in settling], reservations)
        except Exception as error:
            for ask, _ in asking:
                self._answer(ask, error)
            for entry, _ in settling:
                if isinstance(error, Failure):  # the database is down, and the money must stay held
                    entry.due = time.time() + 0.25
                else:
                    self._settled(entry)
            return
        now = time.time()
        for entry, _ in settling:
            if entry.reservation.job_id in locked:
                entry.back_off(now)
            else:
                self._settled(entry)
        for (ask, stays), asked in zip(asking, reservations, strict=True):
            self._heed(ask, verdicts.get(asked.job_id), now, stays=stays)

    def _heed(self, ask: _Entry[Grant], verdict: Grant | Refusal | None, now: float, *, stays: bool) -> None:
        if verdict is None:
            if now - (ask.locked_since or now) < PATIENCE_SECONDS:
                ask.back_off(now)
            else:
                self._answer(ask, Failure(Code.UNAVAILABLE, "The account is locked in the database.", retry_after=2))
        elif (isinstance(verdict, MoneyHeld) and stays and now < ask.reservation.waits_until) or (
            isinstance(verdict, Refusal) and verdict.recalling and (stays or not isinstance(verdict, TooBig))
        ):
            # On a common beat, so that all who wait share one transaction.
            ask.due, ask.locked_since = math.ceil(now / POLL_SECONDS) * POLL_SECONDS, None
        else:
            self._answer(ask, verdict)

    def _from_now(self, reservation: Reservation) -> Reservation:
        """The wait does not count against the life of the hold."""
        life = reservation.expires - reservation.since if reservation.expires else self._hold_seconds
        return replace(reservation, expires=time.time() + life)

    def _answer(self, ask: _Entry[Grant], verdict: Grant | Exception) -> None:
        self._asks.pop(ask.reservation.job_id, None)
        if ask.done.done():
            return
        if isinstance(verdict, Exception):
            ask.done.set_exception(verdict)
        else:
            ask.done.set_result(verdict)

    def _settled(self, entry: _Entry[None]) -> None:
        self._settlements.pop(entry.reservation.job_id, None)
        self._renewed.discard(entry.reservation.job_id)
        entry.done.set_result(None)

    async def _renew(self) -> None:
        if holders := [*self._renewed, *self._leases.holders]:
            await self._database.write(renew, holders, time.time() + self._hold_seconds)
