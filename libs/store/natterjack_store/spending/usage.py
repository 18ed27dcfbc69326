"""Reading the running totals."""

import time
from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.sql import now, table_of
from natterjack_store.tables.usage import AbsorbedCost, UsageDay, UsageSplit, UsageTotal

AMOUNTS = ("requests", "input_tokens", "output_tokens", "cost")
Dimension = Literal["day", "model", "key_id", "user_id", "team_id", "end_user", "tag"]
Period = Literal["total", "monthly", "weekly", "daily"]
LABELS = frozenset({"team_id", "end_user", "tag"})  # the dimensions that a job may lack


class Sum(NamedTuple):
    labels: dict[str, Any]
    requests: int
    input_tokens: int
    output_tokens: int
    cost: int


def period_of(monthly: bool) -> str:
    return time.strftime("%Y-%m", time.gmtime()) if monthly else "total"


def spans_of(period: str, today: date | None = None) -> list[str]:
    """The rows of `usage_totals` that add up to the current period. Weeks begin on Monday, and days are in UTC."""
    today = today or now().date()
    if period == "weekly":
        return [str(today + timedelta(days=day - today.weekday())) for day in range(7)]
    return [{"daily": str(today), "monthly": str(today)[:7]}.get(period, "total")]


def spent_in(totals: Mapping[tuple[str, str], UsageTotal], account: str, period: str) -> int:
    """`totals` is from `totals_of_accounts`, with `days`."""
    return sum(totals[account, span].cost for span in spans_of(period))


def totals_of_accounts(
    session: Session, accounts: list[str], *, days: bool = False
) -> dict[tuple[str, str], UsageTotal]:
    """By account and period, for all time, this month and, with `days`, this week's days. A missing one reads as 0."""
    nothing = UsageTotal(account="", period="")
    totals: dict[tuple[str, str], UsageTotal] = defaultdict(lambda: nothing)
    spans = ["total", *spans_of("monthly"), *(spans_of("weekly") if days else ())]
    current = select(UsageTotal).where(col(UsageTotal.period).in_(spans))
    for start in range(0, len(accounts), 5000):
        rows = session.exec(current.where(col(UsageTotal.account).in_(accounts[start : start + 5000])))
        totals |= {(row.account, row.period): row for row in rows}
    return totals


def absorbed_by(session: Session, dimensions: list[Dimension], first: date, last: date) -> dict[tuple[Any, ...], int]:
    """What providers billed beyond the callers' charges, by the values of the dimensions."""
    costs = table_of(AbsorbedCost)
    groups = [costs.c[name] for name in dimensions]
    rows = session.execute(
        sa.select(*groups, sa.func.coalesce(sa.func.sum(costs.c.cost), 0))
        .where(costs.c.day.between(first.isoformat(), last.isoformat()))
        .group_by(*groups)
    )
    return {tuple(labels): int(cost) for *labels, cost in rows}


def sums_by(
    session: Session,
    dimensions: list[Dimension],
    first: date,
    last: date,
    user_id: int | None = None,
    team_id: str | None = None,
) -> list[Sum]:
    """By a label, it leaves out the jobs that lack it."""
    labels = LABELS.intersection(dimensions)
    days = table_of(UsageSplit if labels or team_id else UsageDay)
    wanted = [days.c[name] != "" for name in labels]
    if "tag" in days.c and "tag" not in labels:
        wanted.append(days.c.tag == "")
    wanted += [
        days.c[name] == value for name, value in (("user_id", user_id), ("team_id", team_id)) if value is not None
    ]
    groups = [days.c[name] for name in dimensions]
    rows = session.execute(
        sa.select(*groups, *(sa.func.coalesce(sa.func.sum(days.c[name]), 0) for name in AMOUNTS))
        .where(days.c.day.between(first.isoformat(), last.isoformat()))
        .where(*wanted)
        .group_by(*groups)
        .order_by(*groups)
    )
    return [Sum(dict(zip(dimensions, row, strict=False)), *map(int, row[len(groups) :])) for row in rows]
