"""The limits that keys, users, teams and the server have in common."""

from collections import defaultdict
from decimal import Decimal
from typing import Annotated, Any

import sqlalchemy as sa
from msgspec import UNSET, Meta, Struct, UnsetType
from sqlmodel import Session

from natterjack_contracts.errors import invalid
from natterjack_contracts.money import Nanos, to_eur, to_nanos
from natterjack_store.identity import audit
from natterjack_store.identity.access import SERVER_ACCOUNT, access_changed
from natterjack_store.spending.usage import AMOUNTS, Period, spans_of
from natterjack_store.sql import lock, table_of
from natterjack_store.tables.access import Limited, ServerLimits
from natterjack_store.tables.usage import UsageDay, UsageTotal

Rate = Annotated[int, Meta(ge=1, le=2_000_000_000)]
Name = Annotated[str, Meta(min_length=1, max_length=200)]
ModelNames = Annotated[list[Name], Meta(max_length=1000)]
_days, _totals = table_of(UsageDay), table_of(UsageTotal)


class LimitsUpdate(Struct, kw_only=True, forbid_unknown_fields=True):
    """A field that is left out stays as it is; null lifts the limit. A misspelt limit is refused, not ignored."""

    budget_eur: Decimal | UnsetType | None = UNSET
    budget_period: Period | UnsetType = UNSET
    rpm: Rate | UnsetType | None = UNSET
    tpm: Rate | UnsetType | None = UNSET
    concurrency: Rate | UnsetType | None = UNSET

    def apply(self, row: Limited) -> None:
        if self.budget_eur is not UNSET:
            row.budget = amount_of("budget_eur", self.budget_eur)
        self.copy(row, "budget_period", "rpm", "tpm", "concurrency")

    def copy(self, row: Limited, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not UNSET:
                setattr(row, name, value)


class Limits(Struct):
    budget_eur: Decimal | None
    budget_period: str
    rpm: int | None
    tpm: int | None
    concurrency: int | None
    spent_eur: Decimal  # in the budget's period


def amount_of(field: str, eur: Decimal | None) -> Nanos | None:
    try:
        return None if eur is None else to_nanos(eur)
    except ValueError as error:
        raise invalid(field, f"{error}.") from None


def describe_limits(row: Limited, spent: Nanos) -> dict[str, Any]:
    """The fields of `Limits`."""
    fields = {name: getattr(row, name) for name in ("budget_period", "rpm", "tpm", "concurrency")}
    return fields | {"budget_eur": None if row.budget is None else to_eur(row.budget), "spent_eur": to_eur(spent)}


def get_server_limits(session: Session) -> Limits:
    row = session.get(ServerLimits, SERVER_ACCOUNT) or ServerLimits()
    spans = spans_of(row.budget_period)
    since = "" if spans == ["total"] else spans[0]
    spent = session.scalar(sa.select(sa.func.sum(_days.c.cost)).where(_days.c.day >= since))
    return Limits(**describe_limits(row, int(spent or 0)))


def set_server_limits(session: Session, update: LimitsUpdate) -> Limits:
    """The ledger keeps the server's totals only once it has limits, so they are first made from the days' sums."""
    _recount(session, SERVER_ACCOUNT, sa.true(), whole=True)
    row = session.get(ServerLimits, SERVER_ACCOUNT) or ServerLimits()
    before = audit.fields_of(row)
    update.apply(row)
    session.add(row)
    audit.record(session, "server.update", SERVER_ACCOUNT, before, audit.fields_of(row))
    access_changed(session)
    return get_server_limits(session)


def recount_week(session: Session, update: LimitsUpdate, account: str, column: str, value: str | int) -> None:
    """Older releases kept no totals by day, and a daily or weekly budget must count what they booked."""
    if update.budget_period in ("daily", "weekly"):
        _recount(session, account, sa.and_(_days.c[column] == value, _days.c.day >= spans_of("weekly")[0]), whole=False)


def _recount(session: Session, account: str, whose: sa.ColumnElement[bool], *, whole: bool) -> None:
    """Writes the account's totals for each day, and with `whole` for each month and all time."""
    lock(session, ["ledger"])
    sums: defaultdict[str, dict[str, int]] = defaultdict(lambda: dict.fromkeys(AMOUNTS, 0))
    by_day = sa.select(_days.c.day, *(sa.func.sum(_days.c[name]) for name in AMOUNTS)).where(whose)
    for day, *amounts in session.execute(by_day.group_by(_days.c.day)):
        for period in (day, day[:7], "total") if whole else (day,):
            for name, amount in zip(AMOUNTS, amounts, strict=True):
                sums[period][name] += int(amount)
    if sums:
        session.execute(sa.delete(_totals).where(_totals.c.account == account, _totals.c.period.in_(sums)))
        session.execute(sa.insert(_totals), [{"account": account, "period": name} | row for name, row in sums.items()])
