"""Sums of usage, as the admin's and a user's own routes give them."""

from datetime import date, timedelta
from decimal import Decimal

from msgspec import UNSET, Struct, UnsetType, field

from natterjack_contracts.money import to_eur
from natterjack_gateway.edge.call import Call
from natterjack_store.spending.usage import LABELS, Dimension, Sum, absorbed_by, sums_by
from natterjack_store.sql import now


class UsageQuery(Struct):
    by: list[Dimension] = field(default_factory=lambda: ["day"])
    since: date | None = None
    until: date | None = None


class UsageSum(Struct):
    requests: int
    input_tokens: int
    output_tokens: int
    cost_eur: Decimal
    day: str | UnsetType = UNSET
    model: str | UnsetType = UNSET
    key_id: str | UnsetType = UNSET
    user_id: int | UnsetType = UNSET
    provider_cost_eur: Decimal | UnsetType = UNSET  # for admins: also the tries that no caller paid for
    team_id: str | UnsetType = UNSET
    end_user: str | UnsetType = UNSET
    tag: str | UnsetType = UNSET


async def sum_usage(call: Call, user_id: int | None = None, team_id: str | None = None) -> list[UsageSum]:
    """By the request's `UsageQuery`, for one user, for one team or for all."""
    query, today = call.read_query(UsageQuery), now().date()
    first, last = query.since or today - timedelta(days=29), query.until or today
    dimensions = list(dict.fromkeys(query.by))
    sums = await call.gateway.database.read(sums_by, dimensions, first, last, user_id, team_id)
    if user_id is not None or team_id or LABELS.intersection(dimensions):
        return [_row(found) for found in sums]
    absorbed = await call.gateway.database.read(absorbed_by, dimensions, first, last)
    rows = [_row(found, absorbed.pop(tuple(found.labels.values()), 0)) for found in sums]
    # Where every request failed, the provider's bill is all that there is.
    unpaid = ((Sum(dict(zip(dimensions, labels, strict=True)), 0, 0, 0, 0), cost) for labels, cost in absorbed.items())
    return rows + [_row(found, cost) for found, cost in unpaid]


def _row(found: Sum, absorbed: int | None = None) -> UsageSum:
    billed = UNSET if absorbed is None else to_eur(found.cost + absorbed)
    amounts = (found.requests, found.input_tokens, found.output_tokens, to_eur(found.cost))
    return UsageSum(*amounts, **found.labels, provider_cost_eur=billed)
