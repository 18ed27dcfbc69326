"""Writing bills: each job's row, the running totals and the release of its hold, in one transaction.

Every request passes through here, so rows are tuples and the statements are built once.
"""

import time
from collections import defaultdict
from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.usage import UsageRecord
from natterjack_store import open_jobs
from natterjack_store.access import key_account, user_account
from natterjack_store.sql import UtcTime, is_sqlite, lock, table_of, upsert
from natterjack_store.tables.usage import AbsorbedCost, Hold, UsageDay, UsageRow, UsageTotal
from natterjack_store.usage import AMOUNTS

SLICE = 5000  # below either database's limit on parameters
MOST = 10**15
STRIPES = 16  # users are spread over this many locks


class Bill(NamedTuple):
    job_id: str
    attempt: int
    at: float
    user_id: int
    key_id: str
    operation: str
    outcome: str
    model: str
    route: str
    estimated: bool
    requests: int
    input_tokens: int
    output_tokens: int
    cost: int
    cached_tokens: int
    reasoning_tokens: int
    units: int


class Overrun(NamedTuple):
    """A bill that was larger than its hold. It is booked in full."""

    model: str
    excess: int


def _adding(table: sa.Table) -> sa.TextClause:
    """An upsert that adds to the amounts. It reads the same on both databases."""
    names, key = table.columns.keys(), table.primary_key.columns.keys()
    changes = [f"{n} = {f'{table.name}.{n} + ' * (n in AMOUNTS)}excluded.{n}" for n in names if n not in key]
    return sa.text(
        f"INSERT INTO {table.name} ({', '.join(names)}) VALUES (:{', :'.join(names)})"
        f" ON CONFLICT ({', '.join(key)}) DO UPDATE SET {', '.join(changes)}"
    )


_rows, _holds, _JOBS = table_of(UsageRow), table_of(Hold), sa.bindparam("jobs", type_=sa.String, expanding=True)
_RELEASE = sa.delete(_holds).where(_holds.c.job_id.in_(_JOBS)).returning(_holds.c.job_id, _holds.c.reserved)
_FIND = sa.select(*(_rows.c[name] for name in Bill._fields)).where(_rows.c.job_id.in_(_JOBS))
_REMOVE = sa.delete(_rows).where(_rows.c.job_id.in_(_JOBS))
_INSERT = f"INSERT INTO {_rows.name} ({', '.join(Bill._fields)}) VALUES ({', '.join('?' * len(Bill._fields))})"
_ADD_TO_DAYS = _adding(table_of(UsageDay))
_ADD_TO_TOTALS = _adding(table_of(UsageTotal)).bindparams(sa.bindparam("last_used", type_=UtcTime))


def record_usage(session: Session, records: list[UsageRecord]) -> list[Overrun]:
    """Safe to repeat. A job's later attempt replaces its earlier one."""
    lock(session, ["ledger"], shared=True)  # an older release's ledger takes this lock for itself, and no other
    lock(session, {f"ledger:{record.caller.user_id % STRIPES}" for record in records})
    slices = (records[start : start + SLICE] for start in range(0, len(records), SLICE))
    return [overrun for part in slices for overrun in _record_slice(session, part)]


def _record_slice(session: Session, records: list[UsageRecord]) -> list[Overrun]:
    connection = session.connection()
    latest: dict[str, UsageRecord] = {}
    starts: list[UsageRecord] = []
    for record in records:
        if record.running_on:
            starts.append(record)
        elif record.job_id not in latest or record.attempt > latest[record.job_id].attempt:
            latest[record.job_id] = record
    open_jobs.note_starts(connection, [start for start in starts if start.job_id not in latest])
    if not latest:
        return []
    open_jobs.close(connection, latest)
    booked = {job_id: record.attempt for job_id, record in latest.items()}
    # Attempt 0 only stands in for a bill that may still come.
    billed = {job_id: record.charge for job_id, record in latest.items() if record.attempt}

    replaced: list[Bill] = []
    for old in map(Bill._make, connection.execute(_FIND, {"jobs": list(latest)})):
        if latest[old.job_id].attempt > old.attempt:
            replaced.append(old)
        else:
            del latest[old.job_id]
            booked[old.job_id] = old.attempt
    if replaced:
        connection.execute(_REMOVE, {"jobs": [old.job_id for old in replaced]})
    if added := [_bill(record) for record in latest.values()]:
        connection.exec_driver_sql(_INSERT if is_sqlite(session) else _INSERT.replace("?", "%s"), added)
        _move_totals(connection, added, replaced)
    _note_absorbed(session, records, replaced, booked)
    reserved = {job_id: held for job_id, held in connection.execute(_RELEASE, {"jobs": list(billed)}) if held}
    return [Overrun(billed[job].model, billed[job].cost - n) for job, n in reserved.items() if billed[job].cost > n]


def _note_absorbed(session: Session, records: list[UsageRecord], replaced: list[Bill], booked: dict[str, int]) -> None:
    """A provider bills for every try, also for one that failed, or whose charge a later attempt's has replaced."""
    costs = [(old, 0, old.route, old.cost) for old in replaced]
    for record in records:
        is_replaced = record.attempt < booked.get(record.job_id, 0)
        if is_replaced or record.charge.absorbed:
            bill = _bill(record)
            costs.append((bill, 0, bill.route, bill.cost * is_replaced))
            costs += [(bill, n, tried.route, tried.cost) for n, tried in enumerate(record.charge.absorbed, 1)]
    rows = [
        {name: getattr(bill, name) for name in ("job_id", "attempt", "user_id", "key_id", "model")}
        | {"number": number, "day": _day(bill.at), "route": route.replace("\0", ""), "cost": min(cost, MOST)}
        for bill, number, route, cost in costs
        if cost > 0
    ]
    if rows:
        session.connection().execute(upsert(session, AbsorbedCost).on_conflict_do_nothing(), rows)


def _day(at: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(at))


def _bill(record: UsageRecord) -> Bill:
    charge, usage = record.charge, record.charge.usage
    amounts = [
        usage.input_tokens,
        usage.output_tokens,
        charge.cost,
        usage.cached_tokens,
        usage.reasoning_tokens,
        usage.units,
    ]
    if min(amounts) < 0 or max(amounts) > MOST:
        # A provider's nonsense must neither refund money nor overflow a column and block every later bill.
        amounts = [min(max(amount, 0), MOST) for amount in amounts]
    return Bill(
        record.job_id,
        record.attempt,
        record.at,
        record.caller.user_id,
        record.caller.key_id,
        record.operation,
        record.outcome,
        charge.model.replace("\0", ""),
        charge.route.replace("\0", ""),
        usage.estimated,
        int(record.outcome == "ok" or any(amounts)),
        *amounts,
    )


def _move_totals(connection: sa.Connection, added: list[Bill], removed: list[Bill]) -> None:
    groups: defaultdict[tuple[int, int, str, str, int], list[Bill]] = defaultdict(list)
    for sign, bills in ((-1, removed), (1, added)):
        for bill in bills:
            if bill.requests:
                groups[int(bill.at // 86_400), bill.user_id, bill.key_id, bill.model, sign].append(bill)
    days, totals = [], []
    for (day_number, user_id, key_id, model, sign), bills in groups.items():
        day = _day(day_number * 86_400)
        sums = {name: sign * sum(getattr(bill, name) for bill in bills) for name in AMOUNTS}
        days.append({"day": day, "user_id": user_id, "key_id": key_id, "model": model, **sums})
        last_used = datetime.fromtimestamp(max(bill.at for bill in bills), UTC)
        totals += [
            {"account": account, "period": period, "last_used": last_used, **sums}
            for account in (user_account(user_id), *([key_account(key_id)] if key_id else []))
            for period in ("total", day[:7])
        ]
    if groups:
        connection.execute(_ADD_TO_DAYS, days)
        connection.execute(_ADD_TO_TOTALS, totals)
