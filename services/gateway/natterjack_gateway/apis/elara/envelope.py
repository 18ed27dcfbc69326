"""What Elara's replies and ids have in common."""

from typing import Annotated, Any, Generic, TypeVar

from msgspec import UNSET, Meta, Struct, UnsetType

from natterjack_gateway.edge.replies import timestamp
from natterjack_store.owned import RowId
from natterjack_store.sql import now

T = TypeVar("T")

ACCOUNT, CONVERSATION = "acc_", "conv_"
PageNumber = Annotated[int, Meta(ge=1, le=1_000_000)]
PageSize = Annotated[int, Meta(ge=1, le=1000)]


class Success(Struct, Generic[T]):
    success: bool
    message: str
    data: T
    meta: dict[str, Any]
    source: str | UnsetType = UNSET


def success(message: str, data: T, **meta: int) -> Success[T]:
    return Success(True, message, data, {"timestamp": timestamp(now()), **meta})


def paging(page: int, limit: int, total: int) -> dict[str, int]:
    return {"page": page, "limit": limit, "total": total, "total_pages": -(-total // limit)}


def row_id(prefix: str, given: RowId) -> RowId:
    """Elara's ids are the rows' numbers, behind a prefix that may be left out."""
    return given.removeprefix(prefix) if isinstance(given, str) else given
