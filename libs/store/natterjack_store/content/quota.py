"""What each user may store. Every write of stored content begins with `take_turn`, which has its rows weighed here.

A counter holds an upper bound on a user's bytes: writes add to it, and deletions leave it alone. Only when it reaches
the quota are the rows really counted, so an ordinary write costs one more statement however much the user has.
"""

import json
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, SQLModel

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.settings.files import FileSettings
from natterjack_store.database import Database
from natterjack_store.disk_reserve import keep_reserve
from natterjack_store.spending import counters
from natterjack_store.sql import AnyText, is_sqlite, table_of
from natterjack_store.tables.chats import Chat, Project, ProviderAccount, Suggestion
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.search import Passage
from natterjack_store.tables.vector_stores import StoreEntry, VectorStore

# On top of its content, so that very many empty ones reach the quota too.
FILE_BYTES, ROW_BYTES = 4096, 256
BOUND_SECONDS = 30 * 86_400
SLOW_COUNT_SECONDS = 0.25
_OPTION, _WATCHED, _EXCESS, _MOVING = "storage_limits", "quota_watched", "quota_excess", "quota_moving"


@dataclass
class _Quota:
    kind: str
    megabytes: int
    count: Callable[[Session, int], int]
    no_count_until: dict[int, float] = field(default_factory=dict)

    def charge(self, session: Session, user_id: int, size: int) -> None:
        if not self.megabytes:
            return
        name, most = f"stored:{self.kind}:{user_id}", self.megabytes << 20
        bound = counters.hit(session, name, BOUND_SECONDS, size).hits
        is_new, may_exceed = bound == size, session.info.get(_EXCESS)
        if not is_new and (bound <= most or may_exceed):
            return
        # A user who keeps trying at the quota must not keep the database busy with counting.
        began = time.monotonic()
        if may_exceed or began > self.no_count_until.get(user_id, 0):
            stored = self.count(session, user_id) + size
            if (seconds := time.monotonic() - began) > SLOW_COUNT_SECONDS:
                self.no_count_until[user_id] = began + 20 * seconds
            counters.hit(session, name, BOUND_SECONDS, stored - bound)
            if may_exceed or stored <= most:
                return
        limit = f"A user may store {self.megabytes:,} MB of {self.kind}"
        raise Failure(Code.TOO_LARGE, f"{limit}, and this would pass that quota. Delete some first.")


@dataclass(frozen=True)
class _Limits:
    files: _Quota
    chats: _Quota
    keep_reserve: Callable[[int], None] | None  # for a database on this machine's disk


def limit_storage(database: Database, settings: FileSettings) -> None:
    """Until it is called, as in a restore, nothing is refused."""
    folder = Path(database.engine.url.database or "").absolute().parent
    limits = _Limits(
        _Quota("files", settings.quota_megabytes, _count_files),
        _Quota("chats", settings.chat_quota_megabytes, _count_chats),
        partial(keep_reserve, folder, settings.reserve_megabytes) if database.is_sqlite else None,
    )
    database.writing_engine.update_execution_options(**{_OPTION: limits})


def weigh_writes(session: Session, user_id: int) -> None:
    """From here on, what the transaction adds counts as this user's."""
    if _WATCHED not in session.info and (limits := _limits_of(session)):
        sa.event.listen(session, "before_flush", lambda *_: _weigh(session, limits))
    session.info[_WATCHED] = user_id


def allow_excess(session: Session) -> None:
    """For the result of work that was allowed to begin, and is paid for. It counts, but is never refused."""
    session.info[_EXCESS] = True


def add_moved(session: Session, rows: Iterable[SQLModel]) -> None:
    """Adds rows that only take the place of others, so that a user at their quota can still see all that they have."""
    session.flush()
    session.add_all(rows)
    session.info[_MOVING] = True
    session.flush()
    del session.info[_MOVING]


def require_room_for_files(session: Session, user_id: int, count: int = 1) -> None:
    """Call it in a write, before such work. It takes the room of `count` empty files until the next real count."""
    if limits := _limits_of(session):
        limits.files.charge(session, user_id, count * FILE_BYTES)


def _limits_of(session: Session) -> _Limits | None:
    limits: _Limits | None = session.connection().get_execution_options().get(_OPTION)
    return limits


def _weigh(session: Session, limits: _Limits) -> None:
    if _MOVING in session.info:
        return
    files = sum(FILE_BYTES + row.size for row in session.new if isinstance(row, StoredFile))
    files += sum(map(_index_growth, (*session.new, *session.dirty)))
    chats = sum(_growth(row) for row in (*session.new, *session.dirty))
    if (files or chats > 0) and limits.keep_reserve and not session.info.get(_EXCESS):
        limits.keep_reserve(max(chats, 0))
    for quota, size in ((limits.files, files), (limits.chats, chats)):
        if size > 0:
            quota.charge(session, session.info[_WATCHED], size)


def _index_growth(row: Any) -> int:
    if not isinstance(row, VectorStore | StoreEntry):
        return 0
    state: Any = sa.inspect(row)
    if state.pending:
        return FILE_BYTES
    change = state.attrs.size.history if isinstance(row, StoreEntry) else None
    return max(sum(change.added) - sum(change.deleted), 0) if change else 0


def _growth(row: Any) -> int:
    if (columns := _content().get(row.__table__)) is None:
        return 0
    state = sa.inspect(row)
    changes = [state.attrs[column.name].history for column in columns]
    growth = sum(sum(map(_size, change.added)) - sum(map(_size, change.deleted)) for change in changes)
    return growth + (ROW_BYTES if state.pending else 0)


def _size(value: Any) -> int:
    if isinstance(value, str):
        return len(value.encode())
    return len(value if isinstance(value, bytes) else json.dumps(value)) if value is not None else 0


@cache
def _content() -> dict[sa.Table, list[sa.Column[Any]]]:
    """The tables that count as chats, each with its columns of free length. The search index only repeats them."""
    owned = [table_of(model) for model in (Chat, Project, ProviderAccount, Suggestion)]
    in_chats = [t for t in SQLModel.metadata.tables.values() if "chat_id" in t.c and t is not table_of(Passage)]
    return {
        table: [column for column in table.c if isinstance(column.type, AnyText | sa.JSON | sa.LargeBinary)]
        for table in (*owned, *in_chats)
    }


def _count_files(session: Session, user_id: int) -> int:
    """With the vector stores made of them."""
    files, stores, entries = table_of(StoredFile), table_of(VectorStore), table_of(StoreEntry)
    sums = (
        sa.select(sa.func.sum(files.c.size + FILE_BYTES)).where(files.c.user_id == user_id),
        sa.select(sa.func.count() * FILE_BYTES).where(stores.c.user_id == user_id),
        sa.select(sa.func.sum(entries.c.size + FILE_BYTES))
        .join_from(entries, stores)
        .where(stores.c.user_id == user_id),
    )
    return sum(int(session.scalar(query) or 0) for query in sums)


def _count_chats(session: Session, user_id: int) -> int:
    def bytes_in(column: sa.Column[Any]) -> Any:
        if is_sqlite(session):
            return sa.func.length(sa.cast(column, sa.LargeBinary))
        return sa.func.octet_length(sa.cast(column, sa.Text) if isinstance(column.type, sa.JSON) else column)

    chats, total = table_of(Chat), 0
    own_chats = sa.select(chats.c.id).filter_by(user_id=user_id)
    for table, columns in _content().items():
        size = sum((sa.func.coalesce(bytes_in(column), 0) for column in columns), sa.literal(ROW_BYTES))
        is_own = table.c.chat_id.in_(own_chats) if "chat_id" in table.c else table.c.user_id == user_id
        total += int(session.scalar(sa.select(sa.func.sum(size)).where(is_own)) or 0)
    return total
