"""Writing bills: each job's row, the running totals and the release of its hold, in one transaction."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, SQLModel

from natterjack_contracts.usage import UsageRecord
from natterjack_store.access import key_account, user_account
from natterjack_store.sql import lock, table_of, upsert
from natterjack_store.tables.usage import Hold, UsageDay, UsageRow, UsageTotal
from natterjack_store.usage import AMOUNTS

rows = table_of(UsageRow)
holds = table_of(Hold)
SLICE = 5000  # below either database's limit on parameters


def record_usage(session: Session, records: list[UsageRecord]) -> None:
    """Safe to repeat. A job's later attempt replaces its earlier one."""
    lock(session, ["ledger"])
    for start in range(0, len(records), SLICE):
        _record_slice(session, records[start : start + SLICE])


def _record_slice(session: Session, records: list[UsageRecord]) -> None:
    latest: dict[str, UsageRecord] = {}
    for record in records:
        if record.job_id not in latest or record.attempt > latest[record.job_id].attempt:
            latest[record.job_id] = record
    # Attempt 0 only stands in for a bill that may still come.
    billed = {job_id for job_id, record in latest.items() if record.attempt}
    if held := billed.intersection(session.scalars(sa.select(holds.c.job_id))):
        session.execute(sa.delete(holds).where(holds.c.job_id.in_(held)))

    replaced: list[Mapping[Any, Any]] = []
    for old in session.execute(sa.select(rows).where(rows.c.job_id.in_(latest))).mappings():
        if latest[old["job_id"]].attempt > old["attempt"]:
            replaced.append(old)
        else:
            del latest[old["job_id"]]
    if replaced:
        session.execute(sa.delete(rows).where(rows.c.job_id.in_([old["job_id"] for old in replaced])))
    if added := [_row(record) for record in latest.values()]:
        session.connection().execute(sa.insert(rows), added)
        _move_totals(session, [*((1, row) for row in added), *((-1, row) for row in replaced)])


def _row(record: UsageRecord) -> dict[str, Any]:
    charge, usage = record.charge, record.charge.usage
    return {
        "job_id": record.job_id,
        "attempt": record.attempt,
        "at": record.at,
        "user_id": record.caller.user_id,
        "key_id": record.caller.key_id,
        "operation": record.operation,
        "outcome": record.outcome,
        "model": charge.model.replace("\0", ""),
        "route": charge.route.replace("\0", ""),
        "requests": int(record.outcome == "ok" or bool(usage.total_tokens or usage.units or charge.cost)),
        "input_tokens": _bounded(usage.input_tokens),
        "output_tokens": _bounded(usage.output_tokens),
        "cached_tokens": _bounded(usage.cached_tokens),
        "reasoning_tokens": _bounded(usage.reasoning_tokens),
        "units": _bounded(usage.units),
        "cost": _bounded(charge.cost),
        "estimated": usage.estimated,
    }


def _bounded(amount: int) -> int:
    """A provider's nonsense must neither refund money nor overflow a column and block every later bill."""
    return amount if 0 <= amount <= 10**15 else 0 if amount < 0 else 10**15


@lru_cache(maxsize=8)
def _day(days_since_1970: int) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(days_since_1970 * 86_400))


def _move_totals(session: Session, changes: Iterable[tuple[int, Mapping[Any, Any]]]) -> None:
    days: defaultdict[tuple[Any, ...], list[int]] = defaultdict(lambda: [0, 0, 0, 0])
    last_used: dict[tuple[int, str], float] = {}
    for sign, row in changes:
        if row["requests"]:
            sums = days[_day(int(row["at"] // 86_400)), row["user_id"], row["key_id"], row["model"]]
            for index, name in enumerate(AMOUNTS):
                sums[index] += sign * row[name]
            caller = (row["user_id"], row["key_id"])
            last_used[caller] = max(row["at"], last_used.get(caller, 0))

    totals: defaultdict[tuple[Any, ...], list[int]] = defaultdict(lambda: [0, 0, 0, 0])
    account_used: dict[str, float] = {}
    for (day, user_id, key_id, _), sums in days.items():
        for account in (user_account(user_id), *([key_account(key_id)] if key_id else [])):
            account_used[account] = max(last_used[user_id, key_id], account_used.get(account, 0))
            for period in ("total", day[:7]):
                totals[account, period] = [a + b for a, b in zip(totals[account, period], sums, strict=True)]

    _add(session, UsageDay, [_entry(UsageDay, key, sums) for key, sums in days.items()])
    _add(
        session,
        UsageTotal,
        [
            _entry(UsageTotal, key, sums) | {"last_used": datetime.fromtimestamp(account_used[key[0]], UTC)}
            for key, sums in totals.items()
        ],
    )


def _entry(model: type[SQLModel], key: tuple[Any, ...], sums: list[int]) -> dict[str, Any]:
    names = (*table_of(model).primary_key.columns.keys(), *AMOUNTS)
    return dict(zip(names, (*key, *sums), strict=True))


def _add(session: Session, model: type[SQLModel], entries: list[dict[str, Any]]) -> None:
    if not entries:
        return
    table, statement = table_of(model), upsert(session, model)
    changes = {name: table.c[name] + statement.excluded[name] for name in AMOUNTS}
    if "last_used" in table.c:
        changes["last_used"] = statement.excluded.last_used
    statement = statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=changes)
    session.connection().execute(statement, entries)
