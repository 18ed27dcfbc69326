"""How Natterjack connects to SQLite and to PostgreSQL."""

import re
import time
from typing import Any

import sqlalchemy as sa

from natterjack_runtime.secrets import ensure_data_folder
from natterjack_runtime.settings import Settings, StartError

OPENED = "opened"  # in a connection's `info`, as monotonic time
# libpq's way to name a primary and its standbys. SQLAlchemy wants them in the query.
_SEVERAL_HOSTS = re.compile(r"(postgres[\w+]*://(?:[^/?]*@)?)([^@/?]+,[^@/?]+)(/[^?]*|)(?:\?(.*))?")
# Without these, a connection to a server that has vanished waits a quarter of an hour.
_LIBPQ_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "11000",
}


def database_url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        return sa.URL.create("sqlite", database=str(ensure_data_folder(settings) / "natterjack.db"))
    try:
        url = _parse(settings.database_url)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("")
    driver = {"sqlite": "sqlite", "postgres": "postgresql+psycopg", "postgresql": "postgresql+psycopg"}
    if (backend := url.drivername.partition("+")[0]) not in driver:
        raise StartError("Wrong setting database_url: expected postgresql://user:password@host/name or sqlite:///path.")
    return url.set(drivername=driver[backend])


def _parse(text: str) -> sa.URL:
    if not (found := _SEVERAL_HOSTS.fullmatch(text)):
        return sa.make_url(text)
    start, hosts, name, query = found.groups("")
    servers = [sa.make_url(f"postgresql://{host}") for host in hosts.split(",")]
    return sa.make_url(f"{start}{name or '/'}?{query}").update_query_dict(
        {"host": ",".join(s.host or "" for s in servers), "port": ",".join(str(s.port or 5432) for s in servers)}
    )


def sqlite_engine(url: sa.URL, connections: int) -> sa.Engine:
    engine = sa.create_engine(
        url, pool_size=connections, hide_parameters=True, connect_args={"isolation_level": None, "timeout": 10}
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


def postgres_engine(url: sa.URL, connections: int) -> sa.Engine:
    """It sets nothing for a whole session, since a pooler gives each transaction to another one."""
    defaults = dict(_LIBPQ_DEFAULTS)
    if "," in ",".join(url.normalized_query.get("host", ())):
        defaults["target_session_attrs"] = "read-write"
    engine = sa.create_engine(url.set(query=defaults | dict(url.query)), pool_size=connections, hide_parameters=True)

    @sa.event.listens_for(engine, "connect", insert=True)
    def configure(connection: Any, record: Any) -> None:
        record.info[OPENED] = time.monotonic()
        # A pooler greets with a process id of its own making. Behind one, a prepared statement gets lost.
        if connection.execute("SELECT pg_backend_pid()").fetchone()[0] != connection.info.backend_pid:
            connection.prepare_threshold = None
        connection.rollback()

    return engine
