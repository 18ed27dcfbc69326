"""OpenAI's paged lists."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, Literal, TypeVar

from msgspec import Meta, Struct
from sqlmodel import Session

from natterjack_contracts.errors import Failure
from natterjack_store.paging import lost_place, page_of

T = TypeVar("T")


class ListQuery(Struct):
    limit: Annotated[int, Meta(ge=1, le=100)] = 20
    order: Literal["asc", "desc"] = "desc"
    after: str | None = None
    before: str | None = None

    def page(
        self, session: Session, query: Any, number: Any, number_of: Callable[[str], int]
    ) -> tuple[list[Any], bool]:
        """`number_of` gives the value of the column `number` for an item's id."""
        try:
            after, before = (number_of(cursor) if cursor else None for cursor in (self.after, self.before))
        except Failure:
            raise lost_place("item of this list") from None
        newest_first = self.order == "desc"
        return page_of(session, query, number, limit=self.limit, newest_first=newest_first, after=after, before=before)


class Listing(Struct, Generic[T]):
    data: list[T]
    has_more: bool
    first_id: str | None
    last_id: str | None
    object: str = "list"


class Deleted(Struct):
    id: str
    object: str
    deleted: bool = True


def listing(items: list[Any], has_more: bool) -> Listing[Any]:
    return Listing(items, has_more, *((items[0].id, items[-1].id) if items else (None, None)))
