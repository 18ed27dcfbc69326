"""Writing bills: each job's row, the running totals and the release of its hold, in one transaction.

Every request passes through here, so rows are tuples and the statements are built once.
"""

import time
from collections import defaultdict
from datetime import UTC, datetime
from itertools import product
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_contracts.usage import UsageRecord
from natterjack_runtime.metrics import Counter
from natterjack_store.identity.access import SERVER_ACCOUNT, end_user_account, key_account, team_account, user_account
from natterjack_store.spending import open_jobs
from natterjack_store.spending.labels import OTHERS, Label, over_the_limit
from natterjack_store.spending.usage import AMOUNTS
from natterjack_store.sql import UtcTime, insert_tuples, lock, table_of, upsert
from natterjack_store.tables.access import ApiKey, ServerLimits
from natterjack_store.tables.usage import AbsorbedCost, Hold, UsageDay, UsageRow, UsageSplit, UsageTotal

SLICE = 5000  # below either database's limit on parameters
MOST = 10**15
STRIPES = 16  # users are spread over this many locks
OVERRUNS = Counter("hold_overruns", "Bills that were larger than their hold.", "model")
OVERRUN_EUR = Counter("hold_overrun_eur", "By how much bills were larger than their holds, in euros.", "model")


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
    team_id: str | None = None
    end_user: str | None = None
    tags: str | None = None


class Overrun(NamedTuple):
    """A bill that was larger than its hold. It is booked in full."""

    model: str
    excess: int

    def count_in_metrics(self) -> None:
        OVERRUNS.add(1, self.model)
        OVERRUN_EUR.add(self.excess / 1e9, self.model)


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
_ADD_TO_DAYS = _adding(table_of(UsageDay))
_ADD_TO_SPLITS = _adding(table_of(UsageSplit))
_HAS_SERVER_LIMITS = sa.select(table_of(ServerLimits).c.id)
_ADD_TO_TOTALS = _adding(table_of(UsageTotal)).bindparams(sa.bindparam("last_used", type_=UtcTime))


def lock_books(session: Session, user_ids: set[int]) -> None:
    """Until the transaction ends, nobody else books these users' bills."""
    lock(session, ["ledger"], shared=True)  # an older release's ledger takes this lock for itself, and no other
    lock(session, {f"ledger:{user_id % STRIPES}" for user_id in user_ids})


def record_usage(session: Session, records: list[UsageRecord]) -> list[Overrun]:
    """Safe to repeat. A job's later attempt replaces its earlier one."""
    lock_books(session, {record.caller.user_id for record in records})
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
        insert_tuples(session, _rows.name, Bill._fields, added)
        _move_totals(session, added, replaced)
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
    input_tokens, output_tokens, cost, cached_tokens, reasoning_tokens, units = amounts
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
        input_tokens,
        output_tokens,
        cost,
        cached_tokens,
        reasoning_tokens,
        units,
        record.caller.team_id or None,
        record.caller.end_user or None,
        ",".join(record.caller.tags) or None,
    )


class _Group(NamedTuple):
    """Bills that go to the same sums."""

    day: str
    user_id: int
    key_id: str
    model: str
    team_id: str
    end_user: str
    tags: str
    sign: int

    @property
    def labels(self) -> list[Label]:
        named = [("end_user", self.end_user), *(("tag", tag) for tag in self.tags.split(","))]
        return [Label(self.day, self.user_id, kind, name) for kind, name in named if name]


def _move_totals(session: Session, added: list[Bill], removed: list[Bill]) -> None:
    by_key: defaultdict[tuple[Any, ...], list[Bill]] = defaultdict(list)
    for sign, bills in ((-1, removed), (1, added)):
        for b in bills:
            if b.requests:
                by_key[b.at // 86_400, b.user_id, b.key_id, b.model, b.team_id, b.end_user, b.tags, sign].append(b)
    if not by_key:
        return
    groups = {
        _Group._make((_day(day * 86_400), user_id, *(text or "" for text in texts), sign)): bills
        for (day, user_id, *texts, sign), bills in by_key.items()
    }
    connection = session.connection()
    has_server_limits = connection.scalar(_HAS_SERVER_LIMITS) is not None
    unlisted = over_the_limit(session, [label for group in groups for label in group.labels])
    days, splits = [], []
    totals: dict[tuple[str, str], dict[str, Any]] = {}
    for group, bills in groups.items():
        sums = {name: group.sign * sum(getattr(bill, name) for bill in bills) for name in AMOUNTS}
        row = group._asdict() | sums
        days.append(row)
        shown = [(label.kind, OTHERS if label in unlisted else label.name) for label in group.labels]
        end_user = dict(shown).get("end_user", "")
        if shown or group.team_id:
            tags = {"", *(name for kind, name in shown if kind == "tag")}
            splits += [row | {"end_user": end_user, "tag": tag} for tag in tags]
        # A budget must hold for every end user, also for one whom the reports no longer list by name.
        counts_end_user = (
            group.key_id and end_user and (end_user != OTHERS or _budgets_end_users(session, group.key_id))
        )
        accounts = (
            user_account(group.user_id),
            group.key_id and key_account(group.key_id),
            group.team_id and team_account(group.team_id),
            end_user_account(group.key_id, group.end_user) if counts_end_user else "",
            SERVER_ACCOUNT if has_server_limits else "",
        )
        last_used = datetime.fromtimestamp(max(bill.at for bill in bills), UTC)
        for account, period in product(filter(None, accounts), ("total", group.day[:7], group.day)):
            total = totals.setdefault((account, period), {"account": account, "period": period, "last_used": last_used})
            total |= {name: total.get(name, 0) + sums[name] for name in AMOUNTS}
            total["last_used"] = max(total["last_used"], last_used)
    connection.execute(_ADD_TO_DAYS, days)
    if splits:
        connection.execute(_ADD_TO_SPLITS, splits)
    # Ledgers share the rows of teams and of the server. In one order, they can't deadlock over them.
    connection.execute(_ADD_TO_TOTALS, [totals[place] for place in sorted(totals)])


def _budgets_end_users(session: Session, key_id: str) -> bool:
    key = session.get(ApiKey, key_id)
    return key is not None and key.end_user_budget is not None
