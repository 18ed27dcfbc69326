"""Reserves and settles for callers that have limits. Concurrent requests share one transaction."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from natterjack_bus import Run
from natterjack_contracts.errors import Failure
from natterjack_runtime.process import every, running, spawn
from natterjack_runtime.settings.platform import LimitSettings
from natterjack_store.access import Allowance
from natterjack_store.database import Database
from natterjack_store.holds import Quote, Reservation, Settlement, renew, settle_and_reserve

# The ledger releases a hold when it writes the bill. These bound the wait for a bill that never comes.
KNOWN_BILL_SECONDS = 7 * 86_400
EXPECTED_BILL_SECONDS = 600
POSSIBLE_BILL_SECONDS = 3


class Admission:
    def __init__(self, database: Database, limits: LimitSettings) -> None:
        self._database = database
        self._lease_seconds = limits.hold_seconds
        self._leased: set[str] = set()
        self._reservations: list[tuple[Reservation, asyncio.Future[int]]] = []
        self._settlements: list[tuple[Settlement, asyncio.Future[None]]] = []
        self._writer: asyncio.Task[None] | None = None

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        async with running(every(self._lease_seconds / 4, self._renew)):
            yield
        await asyncio.sleep(0)
        if self._writer:
            await asyncio.wait([self._writer], timeout=3)

    async def reserve(
        self, job_id: str, allowances: tuple[Allowance, ...], quote: Quote, until: float | None = None
    ) -> tuple[Reservation, int]:
        """Also gives the `max_tokens` paid for. With `until`, the hold outlives this process, as its job does."""
        reservation = Reservation(job_id, allowances, quote, until or time.time() + self._lease_seconds)
        granted: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._reservations.append((reservation, granted))
        self._start_writer()
        try:
            max_tokens = await granted
        except asyncio.CancelledError:
            self.release(reservation)
            raise
        if until is None:
            self._leased.add(job_id)
        return reservation, max_tokens

    def release(self, reservation: Reservation) -> None:
        """For a job that never reached the bus."""
        self._settle(Settlement(reservation, 0, 0, 0))

    async def settle(self, reservation: Reservation, run: Run[Any, Any]) -> None:
        now = time.time()
        if run.finished_by_worker and run.ending:
            settlement = Settlement(reservation, run.ending.cost, run.ending.tokens, now + KNOWN_BILL_SECONDS)
        else:
            wait = EXPECTED_BILL_SECONDS if run.started else POSSIBLE_BILL_SECONDS
            settlement = Settlement(reservation, None, None, now + wait)
        # The caller's next request should find the money free, but a slow database must not hold the answer back.
        await asyncio.wait([self._settle(settlement)], timeout=2)

    def _settle(self, settlement: Settlement) -> asyncio.Future[None]:
        written: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._settlements.append((settlement, written))
        self._start_writer()
        return written

    def _start_writer(self) -> None:
        if self._writer is None:
            self._writer = spawn(self._write())

    async def _write(self) -> None:
        try:
            while self._reservations or self._settlements:
                await self._write_batch()
        finally:
            self._writer = None

    async def _write_batch(self) -> None:
        asked = [(reservation, granted) for reservation, granted in self._reservations if not granted.done()]
        settled, self._reservations, self._settlements = self._settlements, [], []
        answers: list[Any]
        try:
            answers = await self._database.write(settle_and_reserve, [s for s, _ in settled], [r for r, _ in asked])
        except Exception as error:
            answers = [error] * len(asked)
            if isinstance(error, Failure) and settled:  # the database is down, and the money must stay held
                self._settlements[:0], settled = settled, []
                await asyncio.sleep(0.25)
        for settlement, written in settled:
            self._leased.discard(settlement.reservation.job_id)
            written.set_result(None)
        for (_, granted), answer in zip(asked, answers, strict=True):
            if granted.done():
                continue
            if isinstance(answer, Exception):
                granted.set_exception(answer)
            else:
                granted.set_result(answer)

    async def _renew(self) -> None:
        if self._leased:
            await self._database.write(renew, list(self._leased), time.time() + self._lease_seconds)
