"""SQLite or PostgreSQL. A query is a plain function of a session, and a whole transaction is one trip to a thread:
cheaper than a trip for each statement, and a cancelled request can't leave one half done.

No caller may stall another. A user's transactions wait for their turn before they take a thread, users together
never have all the threads, and a transaction that meets a lock is rolled back and run again in threads kept for
waiting. A query must therefore be safe to call twice.

SQLite has one writer, so a query does long work outside its own transaction, in slices between which others write. It
adds to the session's CHORES what can follow its commit, and raises TooLong for what must come first.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar, cast
from weakref import WeakValueDictionary

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.logs import caller, log, request_id
from natterjack_runtime.process import spawn
from natterjack_runtime.settings import Settings
from natterjack_store.commits import Commits
from natterjack_store.engines import OPENED, database_url, postgres_engine, sqlite_engine

P = ParamSpec("P")
T = TypeVar("T")

ORIGIN = "origin"  # in a session's `info`: the caller and the request id, for the audit log
CHORES = "chores"  # there too, if the write may be split: a list of async functions of the database
CONNECTIONS = 8
FOR_USERS = 6  # the others are kept for credentials and budgets
FOR_WAITING = 2  # more, for users and again for the rest
READS_OF_A_USER = 3  # at once; their writes run one by one
PATIENCE_SECONDS = 15
TURN_SECONDS = 60
FIRST_LOCK_WAIT_MS = 100
LATER_LOCK_WAIT_MS = 1000
REST_SECONDS = 0.05  # at most, after a slice: another process gets the lock only if it happens to find it free
FRESH_SECONDS = 2  # what is wrong with a connection this new is wrong with the server

_LOCK_TIMEOUT, _DEADLOCK = "55P03", "40P01"
# The first setting keeps a frozen replica from holding the locks that the others wait for.
_BEGIN = (
    "SELECT current_setting('transaction_read_only'),"
    " set_config('idle_in_transaction_session_timeout', '10s', true), set_config('lock_timeout', %s, true)"
)


class TooLong(Exception):
    """Rolls a write back, and has it run again after `shorten`, which says whether it found anything to do."""

    def __init__(self, shorten: Callable[["Database"], Awaitable[bool]]) -> None:
        self.shorten = shorten


class _Locked(Exception):
    """The transaction met a lock, and was rolled back."""


class _Stale(Exception):
    """The connection dates from before a restart or a failover. Nothing was done on it."""


class Database:
    def __init__(self, settings: Settings) -> None:
        url = database_url(settings)
        self.is_sqlite = url.drivername == "sqlite"
        self.engine = (sqlite_engine if self.is_sqlite else postgres_engine)(url, CONNECTIONS + 1)
        self.writing_engine = self.engine.execution_options(writes=True)
        self._readers = ThreadPoolExecutor(CONNECTIONS, "sql")
        # SQLite has one writer at a time, and a queue is quicker than its busy timer.
        self._writers = ThreadPoolExecutor(1, "sql-write") if self.is_sqlite else self._readers
        self._waiters = {for_user: ThreadPoolExecutor(FOR_WAITING, "sql-wait") for for_user in (True, False)}
        self._prober = ThreadPoolExecutor(1, "sql-probe")
        self._user_threads = asyncio.Semaphore(FOR_USERS)
        self._turns: WeakValueDictionary[tuple[int, bool], asyncio.Semaphore] = WeakValueDictionary()
        self._slicing = asyncio.Lock()
        self._probe: asyncio.Task[bool] | None = None
        self._commits = Commits(url)
        self._polled: dict[object, tuple[object, Any]] = {}  # by query: the version and arguments, and the result

    async def read(self, query: Callable[Concatenate[Session, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._in_turn(lambda session: query(session, *args, **kwargs), writes=False)

    async def poll(self, query: Callable[Concatenate[Session, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """`read`, for a repeated query that does not depend on the time. An idle SQLite is not asked again."""
        asked = (version := self._commits.version()), args, kwargs
        if version is None or self._polled.get(query, (None,))[0] != asked:
            self._polled[query] = asked, await self.read(query, *args, **kwargs)
        return cast(T, self._polled[query][1])

    async def write(self, query: Callable[Concatenate[Session, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Commits when the query returns, and rolls back when it raises."""
        origin = caller.get(), request_id.get()
        chores: list[Callable[[Database], Coroutine[None, None, None]]] = []
        may_split = self.is_sqlite

        def with_origin(session: Session) -> T:
            session.info[ORIGIN] = origin
            if may_split:
                session.info[CHORES] = chores
            return query(session, *args, **kwargs)

        try:
            while True:
                try:
                    result = await self._in_turn(with_origin, writes=True)
                    break
                except TooLong as too_long:
                    may_split = await too_long.shorten(self)
        finally:
            # In tasks of their own, so that a chore that fails does not fail a write that is committed.
            under_way = [spawn(chore(self)) for chore in chores]
        if under_way:
            await asyncio.wait(under_way)
        return result

    async def write_slice(self, query: Callable[[Session], T]) -> T:
        """A short part of long work. Slices run one by one, so no other write finds more than one ahead of it."""
        async with self._slicing:
            began = time.monotonic()
            result = await self._transact(query, True, for_user=False)
            await asyncio.sleep(min(time.monotonic() - began, REST_SECONDS))
        return result

    def write_now(self, query: Callable[Concatenate[Session, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """`write`, for commands that have no event loop. It waits for locks, and calls the query only once."""
        try:
            return self._run(lambda session: query(session, *args, **kwargs), True, 0)
        except _Locked:
            raise _busy() from None

    async def answers(self) -> bool:
        """Whether it would take a write. The question has a thread of its own, so a busy process can still tell."""
        if self._probe is None or self._probe.done():
            self._probe = spawn(self._ask())
        await asyncio.wait([probe := self._probe], timeout=2)
        return probe.done() and probe.result()

    def close(self) -> None:
        for threads in (self._readers, self._writers, self._prober, *self._waiters.values()):
            threads.shutdown(wait=False, cancel_futures=True)
        self._commits.close()
        self.engine.dispose()

    async def _ask(self) -> bool:
        # SQLite's one write lock is not to be taken for a question.
        ask = partial(self._run, lambda session: session.scalar(sa.select(1)), not self.is_sqlite, 0)
        try:
            await asyncio.get_running_loop().run_in_executor(self._prober, ask)
        except Failure:
            return False
        return True

    async def _in_turn(self, query: Callable[[Session], T], *, writes: bool) -> T:
        if (payer := caller.get()) is None:
            return await self._transact(query, writes, for_user=False)
        if (turn := self._turns.get((payer.user_id, writes))) is None:
            turn = self._turns[payer.user_id, writes] = asyncio.Semaphore(1 if writes else READS_OF_A_USER)
        try:
            async with asyncio.timeout(TURN_SECONDS):
                await turn.acquire()
        except TimeoutError:
            message = f"This user's earlier requests have been waiting for the database for {TURN_SECONDS} seconds."
            raise Failure(Code.OVERLOADED, message, retry_after=5) from None
        try:
            return await self._transact(query, writes, for_user=True)
        finally:
            turn.release()

    async def _transact(self, query: Callable[[Session], T], writes: bool, *, for_user: bool) -> T:
        in_thread, run = asyncio.get_running_loop().run_in_executor, partial(self._run, query, writes)
        threads, met_lock = self._writers if writes else self._readers, False
        # A write that waits for SQLite's one writer takes none of the shared threads.
        limited = for_user and threads is self._readers
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                with suppress(_Locked):
                    async with self._user_threads if limited else nullcontext():
                        return await in_thread(threads, run, FIRST_LOCK_WAIT_MS)
                met_lock = True
                while True:
                    with suppress(_Locked):
                        return await in_thread(self._waiters[for_user], run, LATER_LOCK_WAIT_MS)
        except TimeoutError:
            raise (_busy() if met_lock else _unavailable()) from None

    def _run(self, query: Callable[[Session], T], writes: bool, lock_wait_ms: int) -> T:
        while True:
            try:
                engine = self.writing_engine if writes else self.engine
                with Session(engine, expire_on_commit=False) as session, session.begin():
                    if not self.is_sqlite:
                        _begin(session.connection(), writes, lock_wait_ms)
                    return query(session)
            except _Stale:
                continue
            except sa.exc.DBAPIError as error:
                state = getattr(error.orig, "sqlstate", None)
                if state in (_LOCK_TIMEOUT, _DEADLOCK):
                    raise _Locked from None
                if not (error.connection_invalidated or isinstance(error, sa.exc.OperationalError)):
                    raise
                reason = getattr(error.orig, "sqlite_errorname", state)
                log.warning("database.unavailable", error=type(error.orig).__name__, reason=reason)
                raise _unavailable() from None


def _begin(connection: sa.Connection, writes: bool, lock_wait_ms: int) -> None:
    """One statement sets the transaction's limits, and shows whether the connection is still of use."""
    is_fresh = time.monotonic() - connection.info[OPENED] < FRESH_SECONDS
    try:
        is_read_only = connection.exec_driver_sql(_BEGIN, (str(lock_wait_ms),)).scalar() == "on"
    except sa.exc.DBAPIError as error:
        if error.connection_invalidated and not is_fresh:
            raise _Stale from None
        raise
    if is_read_only and not is_fresh:
        connection.invalidate()  # the address may lead to the new primary by now
        raise _Stale
    if is_read_only and writes:
        log.warning("database.unavailable", reason="read-only")
        raise Failure(Code.UNAVAILABLE, "The database is read-only.", retry_after=2)


def _unavailable() -> Failure:
    return Failure(Code.UNAVAILABLE, "The database is not available.", retry_after=2)


def _busy() -> Failure:
    return Failure(Code.UNAVAILABLE, "Another transaction holds a lock that this request needs.", retry_after=2)
