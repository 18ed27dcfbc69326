"""Reading the running totals."""

import time
from collections import defaultdict
from datetime import date
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.sql import table_of
from natterjack_store.tables.usage import AbsorbedCost, UsageDay, UsageTotal

AMOUNTS = ("requests", "input_tokens", "output_tokens", "cost")
Dimension = Literal["day", "model", "key_id", "user_id"]


class Sum(NamedTuple):
    labels: dict[str, Any]
    requests: int
    input_tokens: int
    output_tokens: int
    cost: int


def period_of(monthly: bool) -> str:
    return time.strftime("%Y-%m", time.gmtime()) if monthly else "total"


def totals_of_accounts(session: Session, accounts: list[str]) -> dict[tuple[str, str], UsageTotal]:
    """By account and period, for all time and this month. A missing entry reads as zero."""
    nothing = UsageTotal(account="", period="")
    totals: dict[tuple[str, str], UsageTotal] = defaultdict(lambda: nothing)
    current = select(UsageTotal).where(col(UsageTotal.period).in_(["total", period_of(monthly=True)]))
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
    session: Session, dimensions: list[Dimension], first: date, last: date, user_id: int | None = None
) -> list[Sum]:
    days = table_of(UsageDay)
    groups = [days.c[name] for name in dimensions]
    rows = session.execute(
        sa.select(*groups, *(sa.func.coalesce(sa.func.sum(days.c[name]), 0) for name in AMOUNTS))
        .where(days.c.day.between(first.isoformat(), last.isoformat()))
        .where(sa.true() if user_id is None else days.c.user_id == user_id)
        .group_by(*groups)
        .order_by(*groups)
    )
    return [Sum(dict(zip(dimensions, row, strict=False)), *map(int, row[len(groups) :])) for row in rows]
