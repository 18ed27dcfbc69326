"""SQLite or PostgreSQL. A query is a plain function of a session, and a whole transaction is one trip to a thread:
cheaper than a trip for each statement, and a cancelled request can't leave one half done.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.logs import log
from natterjack_runtime.secrets import ensure_data_folder
from natterjack_runtime.settings import Settings, StartError

P = ParamSpec("P")
T = TypeVar("T")

CONNECTIONS = 8
PATIENCE_SECONDS = 15


def database_url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        return sa.URL.create("sqlite", database=str(ensure_data_folder(settings) / "natterjack.db"))
    try:
        url = sa.make_url(settings.database_url)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("")
    driver = {"sqlite": "sqlite", "postgres": "postgresql+psycopg", "postgresql": "postgresql+psycopg"}
    if (backend := url.drivername.partition("+")[0]) not in driver:
        raise StartError("Wrong setting database_url: expected postgresql://user:password@host/name or sqlite:///path.")
    return url.set(drivername=driver[backend])


class Database:
    def __init__(self, settings: Settings) -> None:
        url = database_url(settings)
        self.is_sqlite = url.drivername == "sqlite"
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgres_engine(url)
        self.writing_engine = self.engine.execution_options(writes=True)
        self._readers = ThreadPoolExecutor(CONNECTIONS, "sql")
        # SQLite has one writer at a time, and a queue is quicker than its busy timer.
        self._writers = ThreadPoolExecutor(1, "sql-write") if self.is_sqlite else self._readers

    async def read(self, query: Callable[Concatenate[Session, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._in_thread(self._readers, partial(self._run, self.engine, query, *args, **kwargs))

    async def write(self, query: Callable[Concatenate[Session, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Commits when the query returns, and rolls back when it raises."""
        return await self._in_thread(self._writers, partial(self.write_now, query, *args, **kwargs))

    def write_now(self, query: Callable[Concatenate[Session, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """`write`, for commands that have no event loop."""
        return self._run(self.writing_engine, query, *args, **kwargs)

    async def answers(self) -> bool:
        try:
            await asyncio.wait_for(self.read(lambda session: session.scalar(sa.select(1))), 2)
        except (Failure, TimeoutError):
            return False
        return True

    def close(self) -> None:
        self._readers.shutdown(wait=False, cancel_futures=True)
        self._writers.shutdown(wait=False, cancel_futures=True)
        self.engine.dispose()

    @staticmethod
    def _run(engine: sa.Engine, query: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
        try:
            with Session(engine, expire_on_commit=False) as session, session.begin():
                return query(session, *args, **kwargs)
        except sa.exc.DBAPIError as error:
            if not (error.connection_invalidated or isinstance(error, sa.exc.OperationalError)):
                raise
            log.warning("database.unavailable", error=type(error.orig).__name__)
            raise _unavailable() from None

    @staticmethod
    async def _in_thread(threads: ThreadPoolExecutor, work: Callable[[], T]) -> T:
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                return await asyncio.get_running_loop().run_in_executor(threads, work)
        except TimeoutError:
            raise _unavailable() from None


def _unavailable() -> Failure:
    return Failure(Code.UNAVAILABLE, "The database is not available.", retry_after=2)


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(
        url, pool_size=CONNECTIONS + 1, hide_parameters=True, connect_args={"isolation_level": None, "timeout": 10}
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        for pragma in ("journal_mode=WAL", "foreign_keys=ON", "secure_delete=ON"):
            connection.execute(f"PRAGMA {pragma}")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        # A transaction that reads and then writes can't wait for the lock, so writers take it first.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")

    return engine


def _postgres_engine(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(
        url, pool_size=CONNECTIONS, pool_pre_ping=True, hide_parameters=True, connect_args={"connect_timeout": 3}
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        # A frozen replica must not keep the locks that the others wait for.
        connection.execute("SET idle_in_transaction_session_timeout = '10s'")
        connection.commit()

    return engine
