"""A row for each request of a known caller, and counts for the rest. No row holds content or anyone's free text."""

import time
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

import msgspec
import sqlalchemy as sa
from msgspec import Meta, Struct
from sqlmodel import Session

from natterjack_contracts.money import to_eur
from natterjack_contracts.usage import Try
from natterjack_store.spending import counters
from natterjack_store.spending.retention import BATCH
from natterjack_store.sql import insert_tuples, is_sqlite, table_of, upsert
from natterjack_store.tables.access import User
from natterjack_store.tables.logs import RequestRow, UnauthenticatedCount
from natterjack_store.tables.usage import UsageRow

# An id is the microsecond in which the request ended, and then its gateway's number. So the primary key alone orders
# the rows, finds a span of time and prunes, and a batch can be written twice without harm.
WRITER_BITS = 11
DELETED_WITH_USER = 20_000
_LAST_MICROSECOND = (1 << 63 - WRITER_BITS) - 1
_rows, _counts, _bills = table_of(RequestRow), table_of(UnauthenticatedCount), table_of(UsageRow)
_BILLED = ("input_tokens", "output_tokens", "cached_tokens", "cost")
_Text = Annotated[str, Meta(max_length=256, pattern=r"^[^\x00]*$")]
_Moment = Annotated[datetime, Meta(tz=True)]


class Details(Struct, array_like=True, gc=False):
    """New fields go last and have defaults."""

    method: str
    path: str
    ms: int
    first_byte_ms: int | None
    tags: tuple[str, ...]
    warnings: list[str]
    refused_by: str | None
    jobs: list[str]
    tries: list[Try]
    route: str | None = None
    input_tokens: int = 0
    output_tokens: int = 0
    cached_tokens: int = 0
    cost: int = 0


class Entry(NamedTuple):
    microsecond: int
    request_id: str
    user_id: int
    key_id: str | None
    team_id: str | None
    end_user: str | None
    model: str | None
    worker: str | None
    status: int
    code: str | None
    details: bytes


class Unauthenticated(NamedTuple):
    hour: str
    path: str
    status: int


class RequestFilter(Struct):
    request_id: _Text | None = None
    key_id: _Text | None = None
    user_id: Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    team_id: _Text | None = None
    end_user: _Text | None = None
    model: _Text | None = None
    worker: _Text | None = None
    failed: Annotated[bool, Meta(description="Ended in an error, one inside a stream included.")] | None = None
    code: _Text | None = None
    status: Annotated[str, Meta(pattern=r"^[1-5]([0-9]{2}|xx)$", description="Such as 429 or 5xx.")] | None = None
    since: _Moment | None = None
    until: _Moment | None = None
    after: Annotated[str, Meta(pattern=r"^[0-9]{1,19}$", description="The last id of the page before.")] | None = None
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100


class LoggedRequest(Struct):
    id: str
    time: datetime  # when it ended
    request_id: str
    method: str
    path: str
    status: int
    code: str | None
    refused_by: str | None  # the level whose budget or rate limit it did not fit
    user_id: int
    key_id: str | None
    team_id: str | None
    end_user: str | None
    tags: tuple[str, ...]
    model: str | None
    worker: str | None
    route: str | None
    tries: list[Try]
    ms: int
    first_byte_ms: int | None
    input_tokens: int
    output_tokens: int
    cached_tokens: int
    cost_eur: Decimal
    warnings: list[str]


class CountFilter(Struct):
    hours: Annotated[int, Meta(ge=1, le=24 * 366, description="How far back to count.")] = 24


class UnauthenticatedSum(Struct):
    path: str
    status: int
    requests: int


_NAMES = ("id", *Entry._fields[1:])
_USERS = sa.select(table_of(User).c.id).where(table_of(User).c.id.in_(sa.bindparam("ids")))
_decode_details = msgspec.msgpack.Decoder(Details).decode


def hour_of(moment: float) -> str:
    return time.strftime("%Y-%m-%dT%H", time.gmtime(moment))


def new_writer(session: Session) -> int:
    return counters.hit(session, "request-log-writers", 1e12).hits % (1 << WRITER_BITS)


def write_batch(session: Session, writer: int, entries: list[Entry], counts: Counter[Unauthenticated]) -> None:
    connection = session.connection()
    # A user may have been deleted while their rows waited.
    users = set(connection.scalars(_USERS, {"ids": list({entry.user_id for entry in entries})}))
    if rows := [(entry[0] << WRITER_BITS | writer, *entry[1:]) for entry in entries if entry.user_id in users]:
        insert_tuples(session, _rows.name, _NAMES, rows, "ON CONFLICT DO NOTHING")
    if counts:
        insert = upsert(session, UnauthenticatedCount)
        more = {"requests": _counts.c.requests + insert.excluded.requests}
        adding = insert.on_conflict_do_update(index_elements=Unauthenticated._fields, set_=more)
        connection.execute(adding, [what._asdict() | {"requests": count} for what, count in sorted(counts.items())])


def list_requests(session: Session, wanted: RequestFilter) -> list[LoggedRequest]:
    """The charge is the ledger's once it has one: a gateway does not see the end of a job whose client has left."""
    query = sa.select(_rows).where(*_conditions(session, wanted)).order_by(_rows.c.id.desc()).limit(wanted.limit)
    found = [(row, _decode_details(row.details)) for row in session.connection().execute(query)]
    jobs = [job for _, details in found for job in details.jobs]
    billed = sa.select(_bills.c.job_id, _bills.c.route, _bills.c.outcome, *(_bills.c[name] for name in _BILLED))
    bills = {
        bill.job_id: bill
        for start in range(0, len(jobs), BATCH)
        for bill in session.connection().execute(billed.where(_bills.c.job_id.in_(jobs[start : start + BATCH])))
    }
    for _, details in found:
        if details.jobs and all(job in bills for job in details.jobs):
            for name in _BILLED:
                setattr(details, name, sum(getattr(bills[job], name) for job in details.jobs))
            last = bills[details.jobs[-1]]
            if last.route and not details.tries:  # the gateway did not see the job end
                details.tries.append(
                    Try(last.route, 200) if last.outcome == "ok" else Try(last.route, None, last.outcome)
                )
            details.route = details.route or last.route or None
    return [_describe(row, details) for row, details in found]


def count_unauthenticated(session: Session, wanted: CountFilter) -> list[UnauthenticatedSum]:
    """The most frequent first."""
    total, since = sa.func.sum(_counts.c.requests), hour_of(time.time() - wanted.hours * 3600)
    query = sa.select(_counts.c.path, _counts.c.status, total).where(_counts.c.hour >= since)
    rows = session.execute(query.group_by(_counts.c.path, _counts.c.status).order_by(total.desc(), _counts.c.path))
    return [UnauthenticatedSum(path, status, int(requests)) for path, status, requests in rows]


def forget_requests_before(session: Session, moment: float) -> int:
    """Some of them, so that the transaction is short. Gives their number."""
    session.execute(sa.delete(_counts).where(_counts.c.hour < hour_of(moment)))
    old = sa.select(_rows.c.id).where(_rows.c.id < _first_id_at(moment)).order_by(_rows.c.id).limit(BATCH)
    deleting = sa.delete(_rows).where(_rows.c.id.in_(old.with_for_update(skip_locked=True)))
    return session.connection().execute(deleting).rowcount


def forget_requests_of(session: Session, user_id: int) -> None:
    """The newest, as deleting millions would hold up every other writer. Older ones go with their retention time."""
    theirs = (
        sa.select(_rows.c.id).where(_rows.c.user_id == user_id).order_by(_rows.c.id.desc()).limit(DELETED_WITH_USER)
    )
    session.execute(sa.delete(_rows).where(_rows.c.id.in_(theirs)))


def _first_id_at(moment: float) -> int:
    return min(max(round(moment * 1e6), 0), _LAST_MICROSECOND) << WRITER_BITS


def _conditions(session: Session, wanted: RequestFilter) -> list[sa.ColumnElement[bool]]:
    """SQLite has no statistics to choose an index by, so it is offered only the column that is likely to be rarest."""
    rarest_first = ("request_id", "end_user", "key_id", "user_id", "code", "team_id", "model", "worker", "status")
    status = wanted.status or ""
    given = msgspec.structs.asdict(wanted) | {"status": int(status) if status.isdigit() else None}
    conditions: list[sa.ColumnElement[bool]] = []
    for name in rarest_first:
        if given[name] is not None:
            unindexed = sa.literal_column(f"+{name}", _rows.c[name].type)
            conditions.append((unindexed if conditions and is_sqlite(session) else _rows.c[name]) == given[name])
    if "x" in status:
        # As a range, it would have the planner sort all that the index on status holds.
        conditions.append(_rows.c.status // 100 == int(status[0]))
    if wanted.failed or status >= "4":  # the second says what lets the indexes of failures be used
        conditions.append(_rows.c.code.is_not(None))
    if wanted.failed is False:
        conditions.append(_rows.c.code.is_(None))
    if wanted.since:
        conditions.append(_rows.c.id >= _first_id_at(wanted.since.timestamp()))
    if wanted.until:
        conditions.append(_rows.c.id < _first_id_at(wanted.until.timestamp()))
    if wanted.after:
        conditions.append(_rows.c.id < min(int(wanted.after), 2**63 - 1))
    return conditions


def _describe(row: Any, details: Details) -> LoggedRequest:
    fields = row._asdict() | msgspec.structs.asdict(details)
    fields |= {"id": str(row.id), "cost_eur": to_eur(details.cost)}
    fields["time"] = datetime.fromtimestamp((row.id >> WRITER_BITS) / 1e6, UTC)
    return LoggedRequest(**{name: fields[name] for name in LoggedRequest.__struct_fields__})
