"""Lists that are given whole unless the caller asks for a page."""

from typing import Annotated, Any

from msgspec import Meta, Struct
from sqlmodel import Session

from natterjack_contracts.errors import Failure, invalid


class Page(Struct, frozen=True):
    limit: Annotated[int, Meta(ge=1, le=10_000, description="Default: all of them.")] | None = None
    after: Annotated[str, Meta(max_length=100, description="The id of the last item of the page before.")] | None = None


WHOLE = Page()


def lost_place(noun: str) -> Failure:
    return invalid("after", f"it is the id of no {noun}. If that one was deleted, give the id before it.")


def page_of(
    session: Session, query: Any, number: Any, *, limit: int, newest_first: bool, after: int | None, before: int | None
) -> tuple[list[Any], bool]:
    """The rows between two values of the column `number`, and whether there are more in the direction of travel."""
    if after is not None:
        query = query.where(number < after if newest_first else number > after)
    if before is not None:
        query = query.where(number > before if newest_first else number < before)
    backwards = before is not None and after is None
    rows = session.exec(query.order_by(number.desc() if newest_first != backwards else number).limit(limit + 1)).all()
    return list(rows[:limit])[:: -1 if backwards else 1], len(rows) > limit
