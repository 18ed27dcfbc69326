"""Lists that are given whole unless the caller asks for a page."""

from typing import Annotated

from msgspec import Meta, Struct

from natterjack_contracts.errors import Failure, invalid


class Page(Struct, frozen=True):
    limit: Annotated[int, Meta(ge=1, le=10_000, description="Default: all of them.")] | None = None
    after: Annotated[str, Meta(max_length=100, description="The id of the last item of the page before.")] | None = None


WHOLE = Page()


def lost_place(noun: str) -> Failure:
    return invalid("after", f"it is the id of no {noun}. If that one was deleted, give the id before it.")
