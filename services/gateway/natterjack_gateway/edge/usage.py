"""Sums of usage, as the admin's and a user's own routes give them."""

from datetime import date, timedelta
from decimal import Decimal

from msgspec import UNSET, Struct, UnsetType, field

from natterjack_contracts.money import to_eur
from natterjack_gateway.edge.call import Call
from natterjack_store.sql import now
from natterjack_store.usage import Dimension, sums_by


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


async def sum_usage(call: Call, user_id: int | None = None) -> list[UsageSum]:
    """By the request's `UsageQuery`, for one user or for all."""
    query, today = call.read_query(UsageQuery), now().date()
    first, last = query.since or today - timedelta(days=29), query.until or today
    sums = await call.gateway.database.read(sums_by, list(dict.fromkeys(query.by)), first, last, user_id)
    return [UsageSum(s.requests, s.input_tokens, s.output_tokens, to_eur(s.cost), **s.labels) for s in sums]
